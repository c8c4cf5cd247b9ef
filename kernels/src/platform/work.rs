//! The terms in which code tells a simulator how much it has computed.
//!
//! A simulator sees shared accesses, but not the instructions between them. So a thread says which
//! [`Section`] of the code it is in, and each piece of [`Work`] there has a price in instructions.
//! The prices come from counting the instructions of the same code on real threads.

macro_rules! named {
    ($(#[$about:meta])* $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $type {
            $($(#[$doc])* $variant,)*
        }

        impl $type {
            /// All of them, in the order of their discriminants.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in a file of prices.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

named! {
    /// A part of a client's code, whose instructions are counted apart from the others'.
    Section {
        /// Whatever is in no other section. That is all of a kernel's operation. An item is a row
        /// that a transaction prefetches.
        Operation = "operation",
        /// Drawing a transaction's inputs. An item is a row that they name.
        Draw = "draw",
        /// An attempt, less its statements and its end. It is entered again after each statement,
        /// and an item is the start of the attempt.
        Procedure = "procedure",
        /// A statement that reads one row.
        Read = "read",
        /// A statement that changes one row.
        Write = "write",
        /// A scan. An item is a row that it passes.
        Scan = "scan",
        /// The commit or the abort that ends an attempt.
        Commit = "commit",
        /// All that a thread does if it is not a client.
        Background = "background",
    }
}

named! {
    /// Something that a thread does, and that has a price.
    Work {
        /// Entering the section.
        Entry = "entry",
        /// One of the things that the section goes through.
        Item = "item",
        /// A row that a scan has returned, and that the procedure may go on to sort or to sum.
        Result = "result",
        /// An operation on a shared word, or a touch of plain memory.
        Access = "access",
        /// Eight bytes of a touch.
        Word = "word",
        /// A prefetch.
        Prefetch = "prefetch",
        /// One of the steps of [`compute`](crate::Platform::compute).
        Step = "step",
        /// A call into a library structure.
        LibraryCall = "library-call",
        /// A look at one bucket of a hash index.
        HashProbe = "hash-probe",
        /// A search of one node of a tree index.
        TreeNode = "tree-node",
        /// A search of a tree index for the key at or before a given one.
        TreeFloor = "tree-floor",
        /// An insertion into a tree index.
        TreeInsert = "tree-insert",
        /// Nobody notes this. Its price is the section's rate of mispredicted branches, for each
        /// thousand instructions.
        Misprediction = "mispredictions",
    }
}
