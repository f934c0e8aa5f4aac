package rectivol;

import com.google.protobuf.Message;
import java.time.Instant;
import java.time.LocalTime;
import java.util.List;
import java.util.Set;
import java.util.stream.IntStream;
import rectivol.v1.ClockPoint;
import rectivol.v1.Dividend;
import rectivol.v1.Expiry;
import rectivol.v1.Root;

/** What look-ups and rolls rely on in a message. */
final class Checks {
    private static final int SCHEMA_VERSION = 1;
    private static final Set<String> STYLES = Set.of("european", "american");

    private Checks() {}

    static void check(rectivol.v1.Surface message) {
        require(message.getSchemaVersion() == SCHEMA_VERSION,
                "its schema_version is " + message.getSchemaVersion() + ", and this library reads " + SCHEMA_VERSION);
        require(!message.getUnderlying().isEmpty() && isFinite(message), "it needs an underlying, and finite numbers");
        boolean isEmpty = message.getExpiriesCount() == 0;
        require(isEmpty ? !Set.of("fresh", "degraded", "carried").contains(message.getStatus())
                : !"failed".equals(message.getStatus()), "a surface has expiries unless it failed");
        require(message.hasSpot() ? message.getSpot() > 0 : isEmpty, "the spot must be positive");
        Instant asOf = Instant.parse(message.getAsOf());
        require(Instant.parse(message.getValidUntil()).isAfter(asOf), "a surface must be valid for a later time");
        for (Root root : message.getRootsList()) {
            LocalTime.parse(root.getExpiryTime());
            require(STYLES.contains(root.getExerciseStyle()), "the style " + root.getExerciseStyle() + " is unknown");
            require(!root.hasRootScale() || root.getRootScale() > 0, "a root's scale must be positive");
        }
        for (Dividend dividend : message.getDividendsList()) {
            require(dividend.getAmount() > 0 && Instant.parse(dividend.getExAt()).isAfter(asOf),
                    "dividends must be positive and still to come");
        }
        message.getEventsList().forEach(event -> Instant.parse(event.getEndsAt()));
        List<ClockPoint> clock = message.getClockList();
        require(risesFrom(0, clock.stream().map(ClockPoint::getYears).toList())
                && risesFrom(0, clock.stream().map(ClockPoint::getVariance).toList()), "the clock must move forward");
        require(risesFrom(0, message.getExpiriesList().stream().map(Expiry::getYears).toList()),
                "expiries must be in order of time");
        for (Expiry expiry : message.getExpiriesList()) {
            check(expiry);
            require(clock.isEmpty() || expiry.getMostStretch() >= 1 && expiry.getMostRatio() >= 1
                    && expiry.getLeastRatio() > 0 && expiry.getLeastRatio() <= 1, "a roll's limits are out of range");
        }
    }

    private static void check(Expiry expiry) {
        Instant.parse(expiry.getExpiresAt());
        int nodes = expiry.getLogMoneynessCount();
        require(expiry.getForward() > 0 && expiry.getDiscount() > 0, "forward and discount must be positive");
        require(expiry.getVarianceLeft() >= 0 && expiry.getVarianceLeft() <= 1, "the variance left must be a share");
        require(nodes >= 2 && expiry.getImpliedVolCount() == nodes && expiry.getBandCount() == nodes,
                "a smile needs two nodes, each with a log_moneyness, an implied_vol and a band");
        require(expiry.getScale() > 0 && risesFrom(Double.NEGATIVE_INFINITY, expiry.getLogMoneynessList()),
                "a smile's nodes must be in order of strike, on a positive scale");
        require(expiry.getImpliedVolList().stream().allMatch(vol -> vol > 0)
                && expiry.getBandList().stream().allMatch(band -> band >= 0), "volatilities must be positive");
    }

    private static boolean risesFrom(double floor, List<Double> values) {
        return IntStream.range(0, values.size())
                .allMatch(at -> values.get(at) > (at == 0 ? floor : values.get(at - 1)));
    }

    private static boolean isFinite(Object value) {
        if (value instanceof Message message) {
            return message.getAllFields().values().stream().allMatch(Checks::isFinite);
        }
        if (value instanceof List<?> list) {
            return list.stream().allMatch(Checks::isFinite);
        }
        return !(value instanceof Double number) || Double.isFinite(number);
    }

    private static void require(boolean isSound, String fault) {
        if (!isSound) {
            throw new IllegalArgumentException(fault);
        }
    }
}
