package rectivol;

import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.function.ToDoubleFunction;
import rectivol.v1.Expiry;

/** Forwards and discount factors at any time from zero on, for a surface that has expiries. */
final class Carry {
    private static final double SECONDS_IN_A_YEAR = 365 * 86_400.0;

    private final List<Expiry> expiries;
    private final double spot;
    private final boolean isOnFutures;
    private final List<Payout> dividends;

    /** A cash dividend, timed from the surface's instant. */
    record Payout(double years, double amount) {}

    Carry(rectivol.v1.Surface message, Instant asOf) {
        expiries = message.getExpiriesList();
        spot = message.getSpot();
        isOnFutures = "future".equals(message.getUnderlyingKind());
        dividends = message.getDividendsList().stream()
                .map(each -> new Payout(yearsBetween(asOf, Instant.parse(each.getExAt())), each.getAmount())).toList();
    }

    static double yearsBetween(Instant from, Instant to) {
        Duration span = Duration.between(from, to);
        return (span.getSeconds() + span.getNano() / 1e9) / SECONDS_IN_A_YEAR;
    }

    boolean isOnFutures() {
        return isOnFutures;
    }

    /** The place of the first expiry at or after a time, or their number if there is none. */
    int next(double years) {
        int place = 0;
        while (place < expiries.size() && expiries.get(place).getYears() < years) {
            place++;
        }
        return place;
    }

    double discount(double years) {
        return logLinear(years, 1, Expiry::getDiscount);
    }

    double forward(double years) {
        int next = next(years);
        boolean isOutside = next == 0 || next == expiries.size();
        Expiry end = expiries.get(Math.min(next, expiries.size() - 1));
        if (end.getYears() == years || isOnFutures && isOutside) {
            return end.getForward();
        }
        if (isOnFutures) {
            return logLinear(years, spot, Expiry::getForward);
        }
        double held = logLinear(years, spot, each -> each.getForward() * each.getDiscount() + paidBy(each.getYears()));
        return (held - paidBy(years)) / discount(years);
    }

    Horizon horizon(double years) {
        double forward = forward(years);
        // Exercise delivers the expiry's own future, which pays nothing.
        return isOnFutures
                ? new Horizon(forward, forward, discount(years), years, List.of())
                : new Horizon(spot, forward, discount(years), years, dividends);
    }

    private double paidBy(double years) {
        double sum = 0;
        for (Payout dividend : dividends) {
            sum += dividend.years() <= years ? dividend.amount() * discount(dividend.years()) : 0;
        }
        return sum;
    }

    private double logLinear(double years, double atZero, ToDoubleFunction<Expiry> value) {
        int next = next(years);
        Expiry end = expiries.get(Math.min(next, expiries.size() - 1));
        if (end.getYears() == years) {
            return value.applyAsDouble(end);
        }
        boolean isOutside = next == 0 || next == expiries.size();
        double start = isOutside ? 0 : expiries.get(next - 1).getYears();
        double from = isOutside ? atZero : value.applyAsDouble(expiries.get(next - 1));
        return from * Math.pow(value.applyAsDouble(end) / from, (years - start) / (end.getYears() - start));
    }
}
