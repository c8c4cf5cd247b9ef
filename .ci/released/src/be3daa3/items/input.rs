//! The items of `lockbench_input`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use lockbench_input::names::{UnknownName, find, same};
use lockbench_input::params::{FromValue, Param, ParamError, Params, Spec, Value};
use lockbench_input::text::{DecodeError, ReadError, decode, read};
use lockbench_input::units::{
    UnitError, parse_count, parse_duration, parse_number, show_count, show_duration,
};
use serde::Serialize;

use crate::be3daa3::items::Least;

fn pin_functions() {
    let _: fn(&str, &str) -> bool = same;
    let _: fn(&Path, u64) -> Result<String, ReadError> = read;
    let _: fn(Vec<u8>) -> Result<String, DecodeError> = decode;
    let _: fn(&str) -> Result<u64, UnitError> = parse_count;
    let _: fn(&str) -> Result<Duration, UnitError> = parse_duration;
    let _: fn(&str) -> Result<f64, UnitError> = parse_number;
    let _: fn(u64) -> String = show_count;
    let _: fn(Duration) -> String = show_duration;
}

fn pin_unknown_name() {
    implements!(UnknownName: Clone + Debug + PartialEq + Eq + Error + Display + Send + Sync);
    implements!(UnknownName: Unpin);
}

fn pin_find<T, N: AsRef<str>>(
    kind: &'static str,
    typed: &str,
    items: impl IntoIterator<Item = T>,
    name_of: impl Fn(&T) -> N,
) -> Result<T, UnknownName> {
    find::<T, N>(kind, typed, items, name_of)
}

fn pin_param_error() {
    let _: fn(UnknownName) -> ParamError = ParamError::Unknown;
    let _ = |name: &'static str, problem: String| ParamError::Invalid { name, problem };
    implements!(ParamError: Clone + Debug + PartialEq + Eq + Error + Display + From<UnknownName>);
    implements!(ParamError: Send + Sync + Unpin);
}

fn pin_value() {
    let _: fn(u64) -> Value = Value::Count;
    let _: fn(f64) -> Value = Value::Number;
    let _: fn(Duration) -> Value = Value::Duration;
    let _: fn(&'static str) -> Value = Value::Word;
    implements!(Value: Clone + Copy + Debug + PartialEq + Display + Serialize + FromValue + Send);
    implements!(Value: Sync + Unpin);
}

fn pin_spec() {
    fields!(Spec { name: &'static str, default: &'static str, help: &'static str });
    implements!(Spec: Clone + Copy + Debug + Send + Sync + Unpin);
    let _: fn(&Spec, &str) -> Result<Value, ParamError> = Spec::parse;
    let _: fn(&Spec) -> String = Spec::accepts;
}

fn pin_param<T>() {
    implements!(Param<u64>: Unpin);
}

const fn pin_param_2<T: Copy>() {
    implements!(Param<T>: Copy);
    let _: fn(Param<T>) -> Spec = Param::<T>::spec;
    is_const!(Param::<T>::spec(_));
    let _: fn(Param<T>, &'static str) -> Param<T> = Param::<T>::with_default;
    is_const!(Param::<T>::with_default(_, _));
    let _: fn(Param<T>, &'static [&'static str]) -> Param<Value> = Param::<T>::or_words;
    is_const!(Param::<T>::or_words(_, _));
}

const fn pin_param_3() {
    let _: fn(&'static str, &'static str, RangeInclusive<u64>, &'static str) -> Param<u64> =
        Param::<u64>::count;
    is_const!(Param::<u64>::count(_, _, _, _));
    let _: fn(&'static str, &'static str, RangeInclusive<f64>, &'static str) -> Param<f64> =
        Param::<f64>::number;
    is_const!(Param::<f64>::number(_, _, _, _));
    let _: fn(&'static str, &'static str, &'static str) -> Param<f64> = Param::<f64>::share;
    is_const!(Param::<f64>::share(_, _, _));
    let _: fn(
        &'static str,
        &'static str,
        RangeInclusive<Duration>,
        &'static str,
    ) -> Param<Duration> = Param::<Duration>::duration;
    is_const!(Param::<Duration>::duration(_, _, _, _));
    let _: fn(&'static str, &'static [&'static str], &'static str) -> Param<&'static str> =
        Param::<&str>::choice;
    is_const!(Param::<&str>::choice(_, _, _));
    let _: fn(&'static str, bool, &'static str) -> Param<bool> = Param::<bool>::switch;
    is_const!(Param::<bool>::switch(_, _, _));
}

fn pin_param_4<T>()
where
    T: Send,
{
    implements!(Param<T>: Send);
}

fn pin_param_5<T>()
where
    T: Sync,
{
    implements!(Param<T>: Sync);
}

fn pin_param_6<T: Clone>() {
    implements!(Param<T>: Clone);
}

fn pin_param_7<T: Debug>() {
    implements!(Param<T>: Debug);
}

fn pin_param_invalid<T: Copy>(it: Param<T>, problem: impl Display) -> ParamError {
    Param::<T>::invalid(it, problem)
}

fn pin_from_value<S: FromValue>() {
    implements!(S: Copy);
    let _: fn(Value) -> Option<S> = S::from_value;
}

fn pin_from_value_2() {
    implements!(u64: FromValue);
    implements!(f64: FromValue);
    implements!(Duration: FromValue);
    implements!(&'static str: FromValue);
    implements!(bool: FromValue);
}

impl FromValue for Least {
    stub!(fn from_value(_: Value) -> Option<Self>);
}

fn pin_params() {
    implements!(Params: Clone + Debug + Default + PartialEq + Send + Sync + Unpin);
}

fn pin_params_new<'a>(
    specs: &[Spec],
    settings: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<Params, ParamError> {
    Params::new(specs, settings)
}

fn pin_params_get<T: FromValue>() {
    let _: fn(&Params, Param<T>) -> T = Params::get::<T>;
}

fn pin_params_iter(it: &Params) -> impl Iterator<Item = (&'static str, Value)> + '_ {
    Params::iter(it)
}

fn pin_decode_error() {
    implements!(DecodeError: Clone + Debug + PartialEq + Eq + Error + Display + Send + Sync);
    implements!(DecodeError: Unpin);
}

fn pin_read_error() {
    implements!(ReadError: Debug + Error + Display + Send + Sync + Unpin);
}

fn pin_unit_error() {
    implements!(UnitError: Clone + Debug + PartialEq + Eq + Error + Display + Send + Sync + Unpin);
}
