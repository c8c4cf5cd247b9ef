//! Statements that compile only while an item is as it was released. None of them is ever run.

/// The type meets these bounds.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        const fn meets<Type: $($bounds)+>() {}
        meets::<$type>();
    }};
}

/// The struct has these public fields, of exactly these types. It may gain others.
macro_rules! fields {
    ($name:ident $(<$($generic:tt),+>)? { $($field:tt: $type:ty),+ $(,)? }) => {
        // Unlike a reference, a raw pointer is not coerced through `Deref`.
        let _ = |it: &$name $(<$($generic),+>)?| {
            $(let _: *const $type = &raw const it.$field;)+
        };
    };
}

/// The struct has these fields and no others, since a program could write it as a literal.
macro_rules! all_fields {
    ($name:ident $(<$($generic:tt),+>)? { $($field:ident: $type:ty),+ $(,)? }) => {
        fields!($name $(<$($generic),+>)? { $($field: $type),+ });
        let _ = |$($field: $type),+| $name { $($field),+ };
    };
}

/// The enum has these variants without data. It may gain others.
macro_rules! variants {
    ($name:ident { $($variant:ident),+ $(,)? }) => {
        let _ = || [$($name::$variant),+];
    };
}

/// The enum has these variants and no others, since a program could match it without a wildcard.
macro_rules! all_variants {
    ($name:ident { $($variant:ident),+ $(,)? }) => {
        let _ = |it: $name| match it {
            $($name::$variant)|+ => (),
        };
    };
}

/// The function, with a `_` for each argument, is `const`. Use this inside a `const fn`.
macro_rules! is_const {
    ($($function:ident)::+ $(::<$($generic:ty),+>::$method:ident)? ($($argument:tt),*)) => {
        let _ = std::mem::ManuallyDrop::new(
            $($function)::+ $(::<$($generic),+>::$method)? ($(is_const!(@any $argument)),*),
        );
    };
    (@any _) => {
        $crate::pin::any()
    };
}

/// A trait's method, as an outside implementation declares it.
macro_rules! stub {
    ($($signature:tt)+) => {
        $($signature)+ {
            unimplemented!()
        }
    };
}

/// Stands for an argument of any type.
pub const fn any<T>() -> T {
    panic!("pins are never run")
}
