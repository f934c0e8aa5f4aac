//! What is remembered of an underlying, as protobuf.

use prost::Message;

use super::{
    DecodeError, SCHEMA_VERSION,
    error::{check_finite, check_version, parse},
    proto,
};
use crate::{
    fit::{Digest, MOST_WORDS, Memory, Parameters, Theta},
    market::{Contract, OptionType},
    surface::Surface,
};

/// Writes a memory so that [`decode_memory`] gives back the same numbers.
pub fn encode_memory(memory: &Memory) -> Vec<u8> {
    proto::Memory::from(memory).encode_to_vec()
}

/// Reads and checks what [`encode_memory`] wrote. No bytes at all are a cold start.
pub fn decode_memory(bytes: &[u8]) -> Result<Memory, DecodeError> {
    if bytes.is_empty() {
        return Ok(Memory::default());
    }
    proto::Memory::decode(bytes).map_err(DecodeError::malformed)?.try_into()
}

impl From<&Memory> for proto::Memory {
    fn from(memory: &Memory) -> Self {
        let mut message = Self {
            schema_version: SCHEMA_VERSION,
            fresh: memory.theta.as_ref().map(|theta| without_strikes(&theta.surface)),
            degraded: memory.degraded.as_ref().map(without_strikes),
            digest: memory
                .digest
                .as_ref()
                .map(|digest| proto::Digest { quote_date: digest.quote_date.to_string(), words: digest.words.clone() }),
            ..Self::default()
        };
        match memory.theta.as_ref().map(|theta| &theta.parameters) {
            None | Some(Parameters::None) => {}
            Some(Parameters::Kernel(coefficients)) => message.kernel = kernel_series(coefficients),
            Some(Parameters::Network { architecture, weights }) => {
                message.network =
                    Some(proto::NetworkWeights { architecture: architecture.clone(), weights: weights.clone() });
            }
        }
        message
    }
}

impl TryFrom<proto::Memory> for Memory {
    type Error = DecodeError;

    fn try_from(message: proto::Memory) -> Result<Self, DecodeError> {
        check_version(message.schema_version)?;
        let parameters = match message.network {
            Some(proto::NetworkWeights { architecture, weights }) => {
                check_finite("the network's weights", weights.iter().copied())?;
                Parameters::Network { architecture, weights }
            }
            None if message.kernel.is_empty() => Parameters::None,
            None => Parameters::Kernel(kernel_coefficients(&message.kernel)?),
        };
        let fitted = |message: proto::Surface| {
            if message.expiries.is_empty() { Err(DecodeError::invalid("expiries")) } else { Surface::try_from(message) }
        };
        let digest = |proto::Digest { quote_date, words }| match words.len() {
            1..=MOST_WORDS => Ok(Digest { quote_date: parse("quote_date", &quote_date)?, words }),
            _ => Err(DecodeError::invalid("digest")),
        };
        Ok(Self {
            digest: message.digest.map(digest).transpose()?,
            theta: message.fresh.map(fitted).transpose()?.map(|surface| Theta { surface, parameters }),
            degraded: message.degraded.map(fitted).transpose()?,
        })
    }
}

/// Strikes follow from the forward and the log-moneyness.
fn without_strikes(surface: &Surface) -> proto::Surface {
    let mut message = proto::Surface::from(surface);
    message.expiries.iter_mut().for_each(|expiry| expiry.strike.clear());
    message
}

fn kernel_series(coefficients: &[(Contract, f64)]) -> Vec<proto::KernelSeries> {
    (coefficients.chunk_by(|(a, _), (b, _)| (a.root, a.expiration) == (b.root, b.expiration)))
        .map(|series| proto::KernelSeries {
            root: series[0].0.root.to_string(),
            expiration: series[0].0.expiration.to_string(),
            strike: series.iter().map(|(contract, _)| contract.strike).collect(),
            put: series.iter().map(|(contract, _)| contract.option_type == OptionType::Put).collect(),
            coefficient: series.iter().map(|&(_, coefficient)| coefficient).collect(),
        })
        .collect()
}

fn kernel_coefficients(all: &[proto::KernelSeries]) -> Result<Vec<(Contract, f64)>, DecodeError> {
    let mut coefficients = Vec::new();
    for series in all {
        let (root, expiration) = (parse("root", &series.root)?, parse("expiration", &series.expiration)?);
        if series.put.len() != series.strike.len() || series.coefficient.len() != series.strike.len() {
            return Err(DecodeError::malformed("each contract needs a strike, a type and a coefficient"));
        }
        check_finite("the kernel's numbers", series.strike.iter().chain(&series.coefficient).copied())?;
        for ((&strike, &put), &coefficient) in series.strike.iter().zip(&series.put).zip(&series.coefficient) {
            let option_type = if put { OptionType::Put } else { OptionType::Call };
            coefficients.push((Contract { root, expiration, strike, option_type }, coefficient));
        }
    }
    Ok(coefficients)
}
