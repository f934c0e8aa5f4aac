package rectivol;

import java.util.List;
import org.apache.commons.numbers.gamma.Erfc;

/** What the options of one expiry share, and their prices. A width is the total volatility, σ√T. */
record Horizon(double spot, double forward, double discount, double years, List<Carry.Payout> dividends) {
    private static final int COARSE_STEPS = 127;
    private static final int FINE_STEPS = 255;
    private static final int STEPS_WITH_DIVIDENDS = 601;
    /** Beyond this many standard deviations a tree centred on the strike degenerates. */
    private static final double MOST_DEVIATIONS = 5;
    private static final double LEAST_WIDTH = 1e-6;
    private static final double LEAST_LOGNORMAL_SHARE = 0.01;

    double european(OptionType type, double strike, double width) {
        // The option that is out of the money keeps its digits, and parity gives the other.
        double side = strike >= forward ? 1 : -1;
        double d1 = Math.log(forward / strike) / width + width / 2;
        double timeValue = side * (forward * normal(side * d1) - strike * normal(side * (d1 - width)));
        return discount * (type.intrinsic(forward, strike) + Math.max(timeValue, 0));
    }

    double american(OptionType type, double strike, double width) {
        double premium = canPayToExercise(type) ? premium(type, strike, width) : 0;
        return Math.max(european(type, strike, width) + Math.max(premium, 0), type.intrinsic(spot, strike));
    }

    private boolean canPayToExercise(OptionType type) {
        double yield = spot / (forward * discount) - 1;
        return type == OptionType.CALL ? yield > 0 || discount > 1 || escrow(0) > 0 : yield < 0 || discount < 1;
    }

    private double premium(OptionType type, double strike, double width) {
        // A dividend falls between steps, which makes the error too ragged to extrapolate.
        if (escrow(0) > 0) {
            return tree(type, strike, width, STEPS_WITH_DIVIDENDS);
        }
        double fine = tree(type, strike, width, FINE_STEPS);
        double coarse = tree(type, strike, width, COARSE_STEPS);
        return fine + (fine - coarse) * COARSE_STEPS / (FINE_STEPS - COARSE_STEPS);
    }

    /** The American less the European value on one Leisen-Reimer tree. */
    private double tree(OptionType type, double strike, double width, int steps) {
        double start = Math.max(spot - escrow(0), LEAST_LOGNORMAL_SHARE * spot);
        double spread = Math.min(Math.max(width, LEAST_WIDTH), MOST_DEVIATIONS);
        double middle = Math.min(Math.max(Math.log(forward / strike) / spread, -MOST_DEVIATIONS), MOST_DEVIATIONS);
        double chance = peizerPratt(middle - spread / 2, steps);
        double shareChance = peizerPratt(middle + spread / 2, steps);
        double growth = Math.pow(forward / start, 1.0 / steps);
        double up = growth * shareChance / chance;
        double down = growth * (1 - shareChance) / (1 - chance);
        double weightUp = Math.pow(discount, 1.0 / steps) * chance;
        double weightDown = Math.pow(discount, 1.0 / steps) * (1 - chance);

        double[] share = new double[steps + 1];
        double[] european = new double[steps + 1];
        for (int node = 0; node <= steps; node++) {
            share[node] = start * Math.pow(up, node) * Math.pow(down, steps - node);
            european[node] = type.intrinsic(share[node], strike);
        }
        double[] american = european.clone();
        double sign = type.sign();
        for (int step = steps - 1; step >= 0; step--) {
            double cash = escrow(years * step / steps) - strike;
            for (int node = 0; node <= step; node++) {
                share[node] /= down;
                double held = weightDown * american[node] + weightUp * american[node + 1];
                american[node] = Math.max(held, sign * (share[node] + cash));
                european[node] = weightDown * european[node] + weightUp * european[node + 1];
            }
        }
        return american[0] - european[0];
    }

    /** The value at a time of the dividends still to come by expiry. */
    private double escrow(double at) {
        double sum = 0;
        for (Carry.Payout dividend : dividends) {
            if (dividend.years() > at && dividend.years() <= years) {
                sum += dividend.amount() * Math.pow(discount, (dividend.years() - at) / years);
            }
        }
        return sum;
    }

    private static double peizerPratt(double deviations, int steps) {
        double scaled = deviations / (steps + 1.0 / 3 + 0.1 / (steps + 1));
        return 0.5 + Math.copySign(0.5 * Math.sqrt(-Math.expm1(-scaled * scaled * (steps + 1.0 / 6))), deviations);
    }

    private static double normal(double x) {
        return Erfc.value(-x / Math.sqrt(2)) / 2;
    }
}
