//! Transfers between accounts, while auditors add them all up (TDSQL, section 3.3.1).
//!
//! Money is only ever moved, so every audit that commits must find the same total. An audit is one
//! scan, so that holds wherever a statement reads from a snapshot. Afterwards each account must
//! hold exactly what the committed transfers left.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use lockbench_core::keys::{Keys, Random};
use lockbench_core::procedure::{Procedure, Step, Target, Use};
use lockbench_core::workload::{About, Index, Program, Rows, TableSpec, TransactionSize, Workload};
use lockbench_core::{Abort, RowId, TableId, Transaction};
use lockbench_input::params::Param;
use rand::{RngExt, SeedableRng};

use crate::fingerprint::fingerprint;
use crate::inputs::THETA;
use crate::loading::in_parts;

const ACCOUNTS: Param<u64> = Param::count("accounts", "1k", 2..=1_000_000_000_000, "Accounts");
const AUDITS: Param<f64> =
    Param::share("audits", "0.01", "Share of transactions that add up every account");
const INDEX: Param<&str> = Param::choice("index", Index::NAMES, "How accounts are found");

pub(super) const ABOUT: About = About::new(
    "bank",
    "Transfers between accounts, with concurrent audits of the total",
    "One commit: a transfer between two accounts, or an audit of them all",
    &[ACCOUNTS.spec(), AUDITS.spec(), THETA.spec(), INDEX.spec()],
    |setup| {
        let params = setup.params;
        Ok(Box::new(Bank {
            accounts: params.get(ACCOUNTS),
            audits: params.get(AUDITS),
            keys: Keys::new(params.get(ACCOUNTS), params.get(THETA)),
            index: Index::named(params.get(INDEX)),
            checksum: AtomicU64::new(0),
            wrong_audits: AtomicU64::new(0),
        }))
    },
);

/// The table of accounts. A row has one field, the balance.
const ACCOUNT: TableId = TableId(0);
const OPENING_BALANCE: u64 = 1_000;
const LARGEST_TRANSFER: u64 = 100;

const TRANSFER: usize = 0;
const AUDIT: usize = 1;

struct Bank {
    accounts: u64,
    audits: f64,
    keys: Keys,
    index: Index,
    /// The expected checksum: the wrapping sum of the committed changes of balance, each multiplied
    /// by its account's [`fingerprint`].
    checksum: AtomicU64,
    wrong_audits: AtomicU64,
}

impl Bank {
    fn total(&self) -> u64 {
        self.accounts * OPENING_BALANCE
    }
}

impl Workload for Bank {
    fn tables(&self) -> Vec<TableSpec> {
        let table = TableSpec::array("account", 1, self.accounts).indexed(self.index);
        vec![table.usual_scan(self.accounts)]
    }

    fn transaction_size(&self) -> TransactionSize {
        TransactionSize::new(2, 2).scanning(self.audits, self.accounts)
    }

    fn procedures(&self) -> Vec<Procedure> {
        let update = Step::new(ACCOUNT, Use::Write);
        vec![
            Procedure::new("transfer", vec![update.clone(), update]),
            Procedure::new("audit", vec![Step::new(ACCOUNT, Use::Scan).repeats(true)]),
        ]
    }

    fn load(&self, rows: &dyn Rows) {
        in_parts(rows, self.accounts, |keys| {
            keys.for_each(|key| rows.load(ACCOUNT.row(key), &[OPENING_BALANCE]));
        });
    }

    fn program(&self, _: usize, seed: u64) -> Box<dyn Program + '_> {
        Box::new(BankProgram {
            bank: self,
            random: Random::seed_from_u64(seed),
            procedure: TRANSFER,
            payer_and_payee: Vec::new(),
            amount: 0,
            paid: 0,
            audited_total: 0,
            checksum: 0,
        })
    }

    fn check(&self, rows: &dyn Rows) -> Result<(), String> {
        let (mut buffer, mut total, mut checksum) = (Vec::new(), 0u64, 0u64);
        for key in 0..self.accounts {
            let balance = rows.get(ACCOUNT.row(key), &mut buffer).map_or(0, |fields| fields[0]);
            total = total.wrapping_add(balance);
            let change = balance.wrapping_sub(OPENING_BALANCE);
            checksum = checksum.wrapping_add(change.wrapping_mul(fingerprint(key)));
        }
        if total != self.total() {
            return Err(format!("the accounts total {total}, not {}", self.total()));
        }
        if checksum != self.checksum.load(Relaxed) {
            return Err("the balances do not match the committed transfers".to_owned());
        }
        match self.wrong_audits.load(Relaxed) {
            0 => Ok(()),
            wrong => Err(format!("{wrong} committed audits found a total other than {total}")),
        }
    }
}

/// One client's transactions.
struct BankProgram<'a> {
    bank: &'a Bank,
    random: Random,
    procedure: usize,
    /// The keys of the transfer's two accounts.
    payer_and_payee: Vec<u64>,
    amount: u64,
    /// What the transfer moved: `amount`, or the payer's whole balance if that was less.
    paid: u64,
    audited_total: u64,
    checksum: u64,
}

impl Program for BankProgram<'_> {
    fn draw(&mut self) -> usize {
        self.procedure = if self.random.random_bool(self.bank.audits) { AUDIT } else { TRANSFER };
        self.bank.keys.draw_distinct(&mut self.random, 2, &mut self.payer_and_payee);
        self.amount = self.random.random_range(1..=LARGEST_TRANSFER);
        self.procedure
    }

    fn targets(&self, step: usize, targets: &mut Vec<Target>) {
        targets.push(match self.procedure {
            AUDIT => Target { row: ACCOUNT.row(0), kind: Use::Scan },
            _ => Target { row: ACCOUNT.row(self.payer_and_payee[step]), kind: Use::Write },
        });
    }

    fn run(&mut self, step: usize, txn: &mut dyn Transaction) -> Result<(), Abort> {
        if self.procedure == AUDIT {
            self.audited_total = 0;
            return txn.scan(ACCOUNT, 0..=RowId::LAST_KEY, usize::MAX, &mut |_, fields| {
                self.audited_total += fields[0];
            });
        }
        txn.update(ACCOUNT.row(self.payer_and_payee[step]), &mut |fields| {
            if step == 0 {
                self.paid = self.amount.min(fields[0]);
                fields[0] -= self.paid;
            } else {
                fields[0] += self.paid;
            }
        })
        .map(drop)
    }

    fn committed(&mut self) {
        if self.procedure == TRANSFER {
            let weight = fingerprint(self.payer_and_payee[1])
                .wrapping_sub(fingerprint(self.payer_and_payee[0]));
            self.checksum = self.checksum.wrapping_add(self.paid.wrapping_mul(weight));
        } else if self.audited_total != self.bank.total() {
            self.bank.wrong_audits.fetch_add(1, Relaxed);
        }
    }
}

impl Drop for BankProgram<'_> {
    fn drop(&mut self) {
        self.bank.checksum.fetch_add(self.checksum, Relaxed);
    }
}
