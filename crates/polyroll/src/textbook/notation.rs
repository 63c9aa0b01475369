//! Parameters as textbooks write them.

use core::str::FromStr;

use super::{Modulus, Order};

/// A parameter that is badly written or impossible.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParameterError {
    /// It is not a number in any known form.
    #[error("write a whole number, such as 1000000007, 1e9+7, 2^61-1 or 0xff")]
    Syntax,
    /// It is negative, or does not fit a `u64`.
    #[error("the number must be from 0 to 2^64-1")]
    Number,
    /// It is below 2 or above 2^64.
    #[error("the modulus must be from 2 to 2^64")]
    Modulus,
    /// It names no [`Order`].
    #[error("the order must be descending or ascending")]
    Order,
}

/// Parses a base or a count, in any form that a [`Modulus`] may have.
///
/// ```
/// assert_eq!(polyroll::textbook::parse_number("1e6+3"), Ok(1_000_003));
/// ```
///
/// # Errors
///
/// If it is badly written, or does not fit a `u64`.
pub fn parse_number(text: &str) -> Result<u64, ParameterError> {
    evaluate(text)?.and_then(|value| value.try_into().ok()).ok_or(ParameterError::Number)
}

impl FromStr for Modulus {
    type Err = ParameterError;

    fn from_str(text: &str) -> Result<Self, ParameterError> {
        Self::new(evaluate(text)?.ok_or(ParameterError::Modulus)?)
    }
}

impl FromStr for Order {
    type Err = ParameterError;

    fn from_str(text: &str) -> Result<Self, ParameterError> {
        match text {
            "descending" => Ok(Self::Descending),
            "ascending" => Ok(Self::Ascending),
            _ => Err(ParameterError::Order),
        }
    }
}

/// The value of terms joined by `+` and `-`, or `None` if it is negative or huge.
fn evaluate(text: &str) -> Result<Option<u128>, ParameterError> {
    let mut total = Some(0i128);
    for part in text.split('+') {
        for (i, text) in part.split('-').enumerate() {
            let join = if i == 0 { i128::checked_add } else { i128::checked_sub };
            total = total.zip(term(text.trim())?).and_then(|(total, term)| join(total, term));
        }
    }
    Ok(total.and_then(|total| total.try_into().ok()))
}

/// The value of `A`, `0xA`, `A^B`, `A**B` or `AeB`, or `None` if it is huge.
fn term(text: &str) -> Result<Option<i128>, ParameterError> {
    let power = |base: Option<i128>, exponent: &str| {
        let exponent = digits(exponent, 10)?.and_then(|exponent| exponent.try_into().ok());
        Ok(base.zip(exponent).and_then(|(base, exponent)| base.checked_pow(exponent)))
    };
    if let Some(hex) = text.strip_prefix("0x") {
        digits(hex, 16)
    } else if let Some((base, exponent)) = text.split_once('^').or(text.split_once("**")) {
        power(digits(base, 10)?, exponent)
    } else if let Some((factor, exponent)) = text.split_once(['e', 'E']) {
        let factors = digits(factor, 10)?.zip(power(Some(10), exponent)?);
        Ok(factors.and_then(|(factor, scale)| factor.checked_mul(scale)))
    } else {
        digits(text, 10)
    }
}

/// The value of digits, which underscores may group, or `None` if it is huge.
fn digits(text: &str, radix: u32) -> Result<Option<i128>, ParameterError> {
    let text = text.trim();
    if !text.starts_with(|c: char| c.is_digit(radix)) {
        return Err(ParameterError::Syntax);
    }
    text.chars().filter(|&c| c != '_').try_fold(Some(0i128), |value, c| {
        let digit = c.to_digit(radix).ok_or(ParameterError::Syntax)?;
        Ok(value.and_then(|value| value.checked_mul(radix.into())?.checked_add(digit.into())))
    })
}
