//! Total variance and its first two derivatives, at one point and at many.

/// Total variance and its first two derivatives in log-moneyness.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Jet {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Jet {
    /// From w and the first two derivatives of ln σ in z, at `offset` = k − centre.
    #[inline(always)]
    pub fn from_log_vol(value: f64, first: f64, second: f64, offset: f64, scale: f64) -> Self {
        let stretch = (offset * offset + scale * scale).sqrt().recip();
        let growth = 2.0 * first * stretch;
        let bend = 2.0 * (second - first * offset * stretch) * stretch * stretch;
        Self { value, slope: value * growth, curvature: value * (growth * growth + bend) }
    }

    /// `self` moved the `share` of the way to `other`.
    #[inline(always)]
    pub fn towards(self, other: Self, share: f64) -> Self {
        let mix = |from: f64, to: f64| (1.0 - share) * from + share * to;
        Self {
            value: mix(self.value, other.value),
            slope: mix(self.slope, other.slope),
            curvature: mix(self.curvature, other.curvature),
        }
    }

    /// Durrleman's g: the risk-neutral density at `k` over the lognormal one of equal variance.
    #[inline(always)]
    pub fn density(self, k: f64) -> f64 {
        let growth = self.slope / self.value;
        let skew = 1.0 - 0.5 * k * growth;
        skew * skew - 0.25 * self.slope * (growth + 0.25 * self.slope) + 0.5 * self.curvature
    }
}

/// Jets held as one array per component, for vector instructions.
#[derive(Debug, Clone, Default)]
pub(crate) struct Jets {
    values: Vec<f64>,
    slopes: Vec<f64>,
    curvatures: Vec<f64>,
}

impl Jets {
    #[inline(always)]
    pub fn at(&self, point: usize) -> Jet {
        Jet { value: self.values[point], slope: self.slopes[point], curvature: self.curvatures[point] }
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = Jet> {
        (self.values.iter().zip(&self.slopes).zip(&self.curvatures)).map(|((&value, &slope), &curvature)| Jet {
            value,
            slope,
            curvature,
        })
    }

    /// Room to write the values, slopes and curvatures of `count` points.
    #[inline(always)]
    pub fn parts(&mut self, count: usize) -> [&mut [f64]; 3] {
        self.values.resize(count, 0.0);
        self.slopes.resize(count, 0.0);
        self.curvatures.resize(count, 0.0);
        [&mut self.values[..count], &mut self.slopes[..count], &mut self.curvatures[..count]]
    }
}
