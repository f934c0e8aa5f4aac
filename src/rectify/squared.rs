//! The long haul under a squared loss, from the appendix's example.

/// How far a point moves under the loss `residual`² and the cost λ√distance.
///
/// `leverage` is the residual shed per unit of distance: ‖(θ, −1)‖ in a regression, 1 if only the
/// response moves. The answer minimises (|residual| − leverage · d)² + λ√d. It is zero, or at
/// least two thirds of the way to the fit; unlike under an absolute loss, never all the way.
///
/// ```
/// use rectivol::rectify::squared_loss_haul;
///
/// assert_eq!(squared_loss_haul(1.0, 1.0, 8.0), 0.0);
/// // At d = 4 the loss falls as fast as the cost rises: 2 (5 − 4) = 8 / (2√4).
/// assert!((squared_loss_haul(5.0, 1.0, 8.0) - 4.0).abs() < 1e-12);
/// ```
pub fn squared_loss_haul(residual: f64, leverage: f64, lambda: f64) -> f64 {
    // With β = √d the first-order condition is β³ − whole · β + constant = 0.
    let whole = residual.abs() / leverage;
    let constant = lambda / (4.0 * leverage * leverage);
    let cosine = -1.5 * constant / whole * (3.0 / whole).sqrt();
    if !(-1.0..=0.0).contains(&cosine) {
        return 0.0;
    }
    let root = 2.0 * (whole / 3.0).sqrt() * (cosine.acos() / 3.0).cos();
    let distance = root * root;
    let moved = (residual.abs() - leverage * distance).powi(2) + lambda * root;
    if moved < residual * residual { distance } else { 0.0 }
}
