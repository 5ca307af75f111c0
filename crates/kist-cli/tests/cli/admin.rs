//! `stats`, `check`, `backup` and `compact`.

use crate::support::{Folder, lines};

fn filled() -> Folder {
    let folder = Folder::with_table("a\n1\n", "");
    let fields = lines(3000, |field| format!("HSET big {field} needle{field}-{}", "x".repeat(100)));
    folder.pipe("exec db", format!("{fields}SELECT 2\nSET small v\n")).ok();
    folder
}

#[test]
fn stats_count_kinds_and_bytes() {
    let folder = filled();
    let stats: serde_json::Value =
        serde_json::from_str(&folder.run("stats db --json").ok()).unwrap();
    let number = |name: &str| stats[name].as_u64().unwrap();
    assert_eq!(number("collections"), 3);
    assert_eq!(number("file_bytes"), folder.read("db").len() as u64);
    assert_eq!(
        number("file_bytes"),
        number("live_bytes") + number("free_bytes") + number("log_bytes")
    );
    let largest = &stats["largest"][0];
    assert_eq!(
        (largest["name"].as_str(), largest["encoding"].as_str(), largest["length"].as_u64()),
        (Some("big"), Some("hashmap"), Some(3000))
    );
    let text = folder.run("stats db --largest 1").ok();
    assert!(
        text.starts_with("3 collections") && text.contains("\nbig ") && !text.contains("small"),
        "{text}"
    );
}

#[test]
fn stats_show_the_applications_version_which_flushing_keeps() {
    let folder = filled();
    assert!(!folder.run("stats db").ok().contains("version"));
    assert!(!folder.run("stats db --json").ok().contains("version"));
    let database = kistdb::Database::open(folder.path("db")).unwrap();
    database.migrate(&kistdb::Migrations::new().step(12, |_| Ok(()))).unwrap();
    database.close().unwrap();
    folder.run("exec db FLUSHALL").ok();
    let text = folder.run("stats db").ok();
    assert!(text.starts_with("0 collections"), "{text}");
    assert!(text.ends_with("\nThe application's version is 12\n"), "{text}");
    assert!(folder.run("stats db --json").ok().contains(r#""app_version":12"#));
}

#[test]
fn a_backup_holds_everything() {
    let folder = filled();
    assert!(folder.run("backup db copy").ok().starts_with("Copied 3 collections"));
    folder.write("piped", &folder.run("backup db -").ends(0, &[]).out);
    for name in ["copy", "piped"] {
        assert!(folder.run(&format!("check {name}")).ok().starts_with("ok: 3 collections"));
        assert_eq!(
            folder.pipe(&format!("exec {name}"), "HLEN big\nSELECT 2\nGET small\n").ok(),
            "3000\nOK\nv\n"
        );
        assert_eq!(folder.run(&format!("query {name} t")).ok(), "a\n1\n");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_folder_that_cannot_be_listed_takes_a_backup_an_export_and_an_import() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::PermissionsExt;

    use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};

    let folder = Folder::with_table("a\n1\n", "");
    let set_mode = |mode| fs::set_permissions(folder.path("drop"), Permissions::from_mode(mode));
    fs::create_dir(folder.path("drop")).unwrap();
    set_mode(0o333).unwrap();
    let run = || {
        // Root ignores the mode, unless the thread that starts `kist` gives up these two.
        if rustix::process::geteuid().is_root() {
            for capability in [CapabilitySet::DAC_OVERRIDE, CapabilitySet::DAC_READ_SEARCH] {
                remove_capability_from_bounding_set(capability).unwrap();
            }
        }
        for line in ["backup db drop/a", "export db drop/b --table t", "import drop/c t.txt"] {
            folder.run(line).ok();
        }
    };
    std::thread::scope(|scope| scope.spawn(run).join().unwrap());
    set_mode(0o700).unwrap();
    assert_eq!(folder.read("drop/b"), b"a\n1\n");
    for name in ["a", "c"] {
        assert_eq!(folder.run(&format!("query drop/{name} t")).ok(), "a\n1\n");
    }
}

#[test]
fn damage_is_named_and_the_rest_is_salvaged() {
    let folder = filled();
    folder.run("backup db bad").ok();
    let mut bytes = folder.read("bad");
    let at = bytes.windows(11).position(|window| window == b"needle1500-").unwrap();
    bytes[at] ^= 1;
    folder.write("bad", &bytes);

    assert!(folder.run("check bad").ends(1, &["bad is damaged"]).text().contains("\"big\""));
    folder.run("backup bad out").ends(1, &["\"big\"", "--salvage"]);
    folder.run("export bad out").ends(1, &["\"big\""]);
    assert_eq!(folder.names(), ["bad", "db", "t.txt"]);

    folder.run("backup bad out --salvage").ends(1, &["not copied", "\"big\""]);
    folder.run("check out").ok();
    let kept: u64 = folder.run("exec out HLEN big").ok().trim().parse().unwrap();
    assert!((2900..3000).contains(&kept), "{kept}");
    assert_eq!(folder.run("exec -n 2 out GET small").ok(), "v\n");
    assert_eq!(folder.read("bad"), bytes);

    let outcome = folder.pipe("exec bad", "SET a 1\nHGET big 1500\n");
    let answered = outcome.ends(1, &["line 2 failed"]).text();
    assert_eq!(folder.run("exec bad EXISTS a").ok() == "1\n", answered == "OK\n");
}

#[test]
fn compact_shortens_the_file() {
    let folder = filled();
    folder.pipe("exec db", lines(2900, |field| format!("HDEL big {}", field + 100))).ok();
    folder.run("backup db fresh").ok();
    assert!(folder.run("compact db").ok().starts_with("Compacted db from "));
    assert!(folder.read("db").len() < 2 * folder.read("fresh").len());
    assert_eq!(folder.run("exec db HLEN big").ok(), "100\n");
    folder.run("check db").ok();
}
