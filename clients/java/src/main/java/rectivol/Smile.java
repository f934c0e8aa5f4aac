package rectivol;

import java.util.Arrays;
import java.util.List;
import rectivol.v1.Expiry;

/** One expiry's total variance w by log-moneyness k: a cubic spline through its nodes, and straight wings. */
final class Smile {
    private final Expiry expiry;
    private final double[] moneyness;
    private final double[] z;
    private final double[] logVol;
    /** The derivative of ln σ in z at each node. */
    private final double[] slope;
    private final int last;

    Smile(Expiry expiry) {
        this.expiry = expiry;
        moneyness = toArray(expiry.getLogMoneynessList());
        last = moneyness.length - 1;
        z = Arrays.stream(moneyness).map(this::toZ).toArray();
        logVol = Arrays.stream(toArray(expiry.getImpliedVolList())).map(Math::log).toArray();
        slope = new double[last + 1];
        slope[0] = clamp(0, expiry.getLeftSlope());
        slope[last] = clamp(last, expiry.getRightSlope());
        solveInnerSlopes();
    }

    double variance(double k) {
        if (k < moneyness[0]) {
            return nodeVariance(0) + Math.min(expiry.getLeftSlope(), 0) * (k - moneyness[0]);
        }
        if (k >= moneyness[last]) {
            return nodeVariance(last) + Math.max(expiry.getRightSlope(), 0) * (k - moneyness[last]);
        }
        int node = nodeAtOrBelow(k);
        double step = z[node + 1] - z[node];
        double t = (toZ(k) - z[node]) / step;
        double rise = logVol[node + 1] - logVol[node];
        double bow = (1 - t) * (slope[node] * step - rise) - t * (slope[node + 1] * step - rise);
        return expiry.getYears() * Math.exp(2 * (logVol[node] + t * rise + t * (1 - t) * bow));
    }

    double band(double k) {
        if (k < moneyness[0] || k >= moneyness[last]) {
            int end = k < moneyness[0] ? 0 : last;
            return expiry.getBand(end) * Math.sqrt(variance(k) / nodeVariance(end));
        }
        int node = nodeAtOrBelow(k);
        double share = (k - moneyness[node]) / (moneyness[node + 1] - moneyness[node]);
        return (1 - share) * expiry.getBand(node) + share * expiry.getBand(node + 1);
    }

    private int nodeAtOrBelow(double k) {
        int found = Arrays.binarySearch(moneyness, k);
        // A search tells -0.0 from 0.0, which a comparison does not.
        return Math.min(Math.max(found >= 0 ? found : -found - 2, 0), last - 1);
    }

    private double toZ(double k) {
        double x = Math.abs(k - expiry.getCentre()) / expiry.getScale();
        return Math.copySign(Math.log1p(x + x * x / (1 + Math.hypot(x, 1))), k - expiry.getCentre());
    }

    private double nodeVariance(int node) {
        return expiry.getImpliedVol(node) * expiry.getImpliedVol(node) * expiry.getYears();
    }

    private double clamp(int node, double varianceSlope) {
        double stretch = Math.hypot(moneyness[node] - expiry.getCentre(), expiry.getScale());
        return varianceSlope * stretch / (2 * nodeVariance(node));
    }

    /** A continuous second derivative makes a tridiagonal system, solved by one sweep each way. */
    private void solveInnerSlopes() {
        double[] onNext = new double[last];
        for (int node = 1; node < last; node++) {
            double before = z[node] - z[node - 1];
            double after = z[node + 1] - z[node];
            double right = 3 * (after * (logVol[node] - logVol[node - 1]) / before
                    + before * (logVol[node + 1] - logVol[node]) / after);
            double pivot = 2 * (before + after) - after * onNext[node - 1];
            onNext[node] = before / pivot;
            slope[node] = (right - after * slope[node - 1]) / pivot;
        }
        for (int node = last - 1; node > 0; node--) {
            slope[node] -= onNext[node] * slope[node + 1];
        }
    }

    private static double[] toArray(List<Double> values) {
        return values.stream().mapToDouble(Double::doubleValue).toArray();
    }
}
