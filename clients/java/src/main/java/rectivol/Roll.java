package rectivol;

import java.time.Duration;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import java.util.OptionalDouble;
import rectivol.v1.Expiry;

/** Moves a published message to a later instant and a new spot. At least one expiry must outlive that instant. */
final class Roll {
    /** A move in ln S this large is taken for a split, to which smiles do not respond. */
    private static final double SPLIT = 0.27;
    /** A squared move counts as a surprise up to this many times the variance expected. */
    private static final double MOST_SURPRISE = 9;
    private static final double MOST_RESPONSE = 1;
    /** The band gains this share of the response. */
    private static final double RESPONSE_DOUBT = 0.25;

    private final rectivol.v1.Surface published;
    private final Clock clock;
    private final Instant at;
    private final double elapsed;
    private final double spent;
    private final double expectedSpot;
    private final double spot;
    private final double discount;
    private final OptionalDouble jump;

    Roll(rectivol.v1.Surface published, Carry carry, Instant at, OptionalDouble knownSpot) {
        this.published = published;
        this.at = at;
        clock = new Clock(published.getClockList());
        elapsed = Carry.yearsBetween(Instant.parse(published.getAsOf()), at);
        spent = clock.at(elapsed);
        expectedSpot = carry.isOnFutures() ? published.getSpot() : carry.forward(elapsed);
        spot = knownSpot.orElse(expectedSpot);
        discount = carry.discount(elapsed);
        jump = knownSpot.stream().map(known -> Math.log(known / expectedSpot))
                .filter(move -> carry.isOnFutures() || Math.abs(move) < SPLIT).findFirst();
    }

    rectivol.v1.Surface rolled() {
        List<Expiry> alive = published.getExpiriesList().stream().filter(each -> isAhead(each.getExpiresAt())).toList();
        boolean hasClock = !clock.points().isEmpty();
        double[] levels = alive.stream().mapToDouble(hasClock ? this::level : this::varianceLeft).toArray();
        double[] stretches = hasClock ? stretches(alive, levels) : Arrays.stream(levels).map(level -> 1).toArray();

        rectivol.v1.Surface.Builder rolled = published.toBuilder().setAsOf(at.toString()).setSpot(spot)
                .clearExpiries().clearDividends().clearEvents().clearClock().addAllClock(clock.after(elapsed).points());
        if (!isAhead(published.getValidUntil())) {
            rolled.setValidUntil(at.plus(Duration.ofDays(1)).toString());
        }
        published.getDividendsList().stream().filter(each -> isAhead(each.getExAt())).forEach(rolled::addDividends);
        published.getEventsList().stream().filter(each -> isAhead(each.getEndsAt())).forEach(rolled::addEvents);
        for (int place = 0; place < alive.size(); place++) {
            rolled.addExpiries(moved(alive.get(place), levels[place], stretches[place]));
        }
        return rolled.build();
    }

    private boolean isAhead(String instant) {
        return Instant.parse(instant).isAfter(at);
    }

    /** The change in ln w that the spot's move brings. */
    private double response(Expiry expiry) {
        if (jump.isEmpty()) {
            return 0;
        }
        double move = jump.getAsDouble();
        double surprise = Math.min(move * move, MOST_SURPRISE * spent) - spent;
        double response = expiry.getSpotResponse() * move + expiry.getSurpriseResponse() * surprise;
        return Math.min(Math.max(response, -MOST_RESPONSE), MOST_RESPONSE);
    }

    /** What an expiry's total variance is multiplied by. */
    private double level(Expiry expiry) {
        double left = 1 - spent / clock.at(expiry.getYears());
        return Math.min(left * Math.exp(response(expiry)), expiry.getMostStretch() * expiry.getMostStretch());
    }

    /** The same on a message with no clock, whose smiles keep their width. */
    private double varianceLeft(Expiry expiry) {
        double day = Carry.yearsBetween(Instant.parse(published.getAsOf()), Instant.parse(published.getValidUntil()));
        double toRun = yearsLeft(expiry);
        if (elapsed + toRun <= day) {
            return toRun / (elapsed + toRun);
        }
        return elapsed <= day
                ? 1 - (1 - expiry.getVarianceLeft()) * elapsed / day
                : expiry.getVarianceLeft() * toRun / (elapsed + toRun - day);
    }

    /** What each smile's width is multiplied by, with the ratio of neighbours kept within the published limits. */
    private static double[] stretches(List<Expiry> alive, double[] levels) {
        double[] stretches = Arrays.stream(levels).map(Math::sqrt).toArray();
        for (int place = 0; place < stretches.length - 1; place++) {
            stretches[place + 1] = Math.max(stretches[place + 1], stretches[place] / alive.get(place).getMostRatio());
        }
        for (int place = stretches.length - 2; place >= 0; place--) {
            stretches[place] = Math.max(stretches[place], stretches[place + 1] * alive.get(place).getLeastRatio());
        }
        return stretches;
    }

    private double yearsLeft(Expiry expiry) {
        return Carry.yearsBetween(at, Instant.parse(expiry.getExpiresAt()));
    }

    private Expiry.Builder moved(Expiry expiry, double level, double stretch) {
        double forward = expiry.getForward() * spot / expectedSpot;
        double volRatio = Math.sqrt(level * expiry.getYears() / yearsLeft(expiry));
        double addedBand = Math.hypot(expiry.getBandGrowth() * Math.sqrt(spent), RESPONSE_DOUBT * response(expiry));
        Expiry.Builder moved = expiry.toBuilder()
                .setYears(yearsLeft(expiry))
                .setForward(forward)
                .setDiscount(expiry.getDiscount() / discount)
                .setCentre(expiry.getCentre() * stretch)
                .setScale(expiry.getScale() * stretch)
                .setLeftSlope(expiry.getLeftSlope() * level / stretch)
                .setRightSlope(expiry.getRightSlope() * level / stretch)
                .setRollBand(Math.hypot(expiry.getRollBand(), addedBand))
                // The limits held for the published smile. Without them no reader will roll this one.
                .clearMostStretch().clearLeastRatio().clearMostRatio()
                .clearStrike();
        for (int node = 0; node < expiry.getLogMoneynessCount(); node++) {
            double k = expiry.getLogMoneyness(node) * stretch;
            moved.setLogMoneyness(node, k).addStrike(forward * Math.exp(k))
                    .setImpliedVol(node, expiry.getImpliedVol(node) * volRatio)
                    .setBand(node, expiry.getBand(node) * volRatio);
        }
        return moved;
    }
}
