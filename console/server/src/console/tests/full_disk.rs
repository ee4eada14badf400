//! Tests of a console whose store accepts no commit.

use std::sync::Arc;

use sigledger_core::{LedgerKey, SecretKey};
use sigledger_host as host;
use sigledger_runtime::seal::Seal;
use sigledger_store::{Error, RocksStore, Store};

use super::faulty::{Fault, Faulty};
use crate::console::run;
use crate::console::state::{Config, Console};
use crate::setup::init;

#[test]
fn it_starts_reads_and_stops_though_it_can_record_neither() {
    let (folder, seal) = (tempfile::tempdir().unwrap(), Seal::new(&[3; 32], "seal.key".as_ref()));
    let store: Arc<dyn Store> = Arc::new(RocksStore::open(folder.path()).unwrap());
    let [key, recovery] = [1, 2].map(|seed| SecretKey::from_seed(&[seed; 32]));
    let (key, admin) = (LedgerKey::new("example.com/full", key).unwrap(), "admin".parse().unwrap());
    let clock = Arc::new(host::now);
    init::create(Arc::clone(&store), &seal, clock.clone(), &key, recovery.public(), admin).unwrap();
    let before = store.head().unwrap();

    let mut config = Config::default();
    config.runtime.id = "main".parse().ok();
    let store = Faulty::new(store);
    store.set(Some(Fault::Full));
    let console = Console::open(store, &seal, clock, config).unwrap();
    assert!(matches!(console.ledger.health(), Err(Error::Store(_))));
    tokio::runtime::Runtime::new().unwrap().block_on(run::record_stop(&console));
    assert_eq!(console.ledger.view().unwrap().checkpoint().head(), before);
}
