//! The list, through its public API and its bytes.

mod damage;
mod frozen;
mod layout;
mod limits;
mod model;

use fmt_list::ListRef;
use fmt_space::SpaceRef;

fn elements<'a>(list: ListRef<'a, impl SpaceRef<'a>>) -> Vec<Vec<u8>> {
    list.iter().map(|element| element.unwrap().into_owned()).collect()
}
