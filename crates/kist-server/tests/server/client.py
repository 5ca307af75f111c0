"""Drives a server through the redis package, in each protocol version that the package has."""

import sys

import redis


def check(**options):
    r = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]), password="sesame", db=1,
                    client_name="python", decode_responses=True, **options)
    assert r.flushall() and r.ping()
    assert r.set("k", "v", ex=100) and r.get("k") == "v" and r.ttl("k") > 0
    assert r.hset("h", mapping={"a": 1}) == 1 and r.hgetall("h") == {"a": "1"}
    assert r.sadd("s", "x") == 1 and set(r.smembers("s")) == {"x"}
    assert r.zadd("z", {"m": 1.5}) == 1 and r.zscore("z", "m") == 1.5
    assert r.rpush("l", "x") == 1 and list(r.blpop("l", 1)) == ["l", "x"]
    assert r.blpop("l", 0.01) is None
    assert sorted(r.scan_iter()) == ["h", "k", "s", "z"]
    assert r.pipeline().incr("n").incr("n").execute() == [1, 2]

    with r.pipeline() as pipe:
        pipe.watch("n")
        r.incr("n")
        pipe.multi()
        pipe.set("n", 0)
        try:
            pipe.execute()
        except redis.WatchError:
            pass
    assert r.get("n") == "3"

    with r.pubsub() as listener:
        listener.subscribe("news")
        assert listener.get_message(timeout=60)["type"] == "subscribe"
        assert r.publish("news", "hello") == 1
        assert listener.get_message(timeout=60)["data"] == "hello"

    assert r.info()["db1"]["keys"] == 5

    first = r.xadd("x", {"job": "wash"})
    assert r.xrange("x") == [(first, {"job": "wash"})]
    assert r.xgroup_create("x", "g", 0) and r.xreadgroup("g", "ada", {"x": ">"}, block=0)
    assert not r.xread({"x": "$"}, block=10)
    assert r.xautoclaim("x", "g", "bob", 0)[1] == [(first, {"job": "wash"})]
    assert r.xpending_range("x", "g", "-", "+", 9)[0]["times_delivered"] == 2
    assert r.xack("x", "g", first) == 1 and r.xinfo_groups("x")[0]["lag"] == 0
    assert r.xinfo_stream("x")["last-entry"] == (first, {"job": "wash"})

    assert r.config_get("appendfsync") == {"appendfsync": "always"}
    assert r.client_info()["name"] == "python"
    assert any(client["cmd"] == "client|list" for client in r.client_list())


has_resp3 = int(redis.__version__.split(".")[0]) >= 5
check(**({"protocol": 2} if has_resp3 else {}))
print("RESP2 works")
if has_resp3:
    check(protocol=3)
    print("RESP3 works")
