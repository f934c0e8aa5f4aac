package rectivol;

import com.google.protobuf.InvalidProtocolBufferException;
import java.time.DateTimeException;
import java.time.Instant;
import java.time.LocalDate;
import java.time.LocalTime;
import java.time.ZoneId;
import java.util.List;
import java.util.Optional;
import java.util.OptionalDouble;
import java.util.function.DoubleSupplier;
import java.util.function.IntToDoubleFunction;
import rectivol.v1.Expiry;
import rectivol.v1.Root;

/**
 * One underlying's volatilities, forwards and discount factors at one instant.
 *
 * <p>It never changes, and threads may share it. A result is empty where there is no answer: on a failed surface, at
 * or after expiry, or for a strike that is not a positive number.
 */
public final class Surface {
    private final rectivol.v1.Surface message;
    private final LocalDate quoteDate;
    private final LocalDate validFor;
    private final Instant asOf;
    private final ZoneId zone;
    private final LocalTime close;
    private final Carry carry;
    private final Clock clock;
    private final List<Smile> smiles;
    /** What this one was rolled from, or null. Every roll starts there. */
    private final Surface published;

    private Surface(rectivol.v1.Surface message, Surface published) {
        this.message = message;
        this.published = published;
        quoteDate = LocalDate.parse(message.getQuoteDate());
        validFor = LocalDate.parse(message.getValidFor());
        asOf = Instant.parse(message.getAsOf());
        zone = ZoneId.of(message.getTimeZone());
        close = LocalTime.parse(message.getClose());
        carry = new Carry(message, asOf);
        clock = new Clock(message.getClockList());
        smiles = message.getExpiriesList().stream().map(Smile::new).toList();
    }

    /**
     * Reads a protobuf message.
     *
     * @throws IllegalArgumentException if it is damaged, or this release could not price on it rightly
     */
    public static Surface decode(byte[] bytes) {
        try {
            rectivol.v1.Surface message = rectivol.v1.Surface.parseFrom(bytes);
            Checks.check(message);
            return new Surface(message, null);
        } catch (InvalidProtocolBufferException | DateTimeException fault) {
            throw new IllegalArgumentException("it is not a protobuf surface: " + fault.getMessage(), fault);
        }
    }

    /** Every field, such as the cause, the quality, the listed expiries and the events. */
    public rectivol.v1.Surface message() {
        return message;
    }

    /** Whose options these are. */
    public String underlying() {
        return message.getUnderlying();
    }

    /** The trading day whose quotes this describes. */
    public LocalDate quoteDate() {
        return quoteDate;
    }

    /** Of two surfaces of one day, the one with the higher revision stands. */
    public long revision() {
        return Integer.toUnsignedLong(message.getRevision());
    }

    /** The trading day on which pricers use this surface. */
    public LocalDate validFor() {
        return validFor;
    }

    /** The instant from which times to expiry count. */
    public Instant asOf() {
        return asOf;
    }

    /** How far to trust it. */
    public Status status() {
        return switch (message.getStatus()) {
            case "fresh" -> Status.FRESH;
            case "carried" -> Status.CARRIED;
            default -> smiles.isEmpty() ? Status.FAILED : Status.DEGRADED;
        };
    }

    /** The time to expiry of a root's contracts, listed or not. */
    public OptionalDouble yearsTo(String root, LocalDate expiration) {
        LocalTime time = usualTime(root);
        String day = expiration.toString();
        double years = message.getExpiriesList().stream()
                .filter(expiry -> expiry.getExpiration().equals(day) && usualTime(expiry.getRoot()).equals(time))
                .mapToDouble(Expiry::getYears).findFirst()
                .orElseGet(() -> Carry.yearsBetween(asOf, instant(expiration, time)));
        return years > 0 ? OptionalDouble.of(years) : OptionalDouble.empty();
    }

    /** The forward price of the underlying. */
    public OptionalDouble forward(double years) {
        return positive(years >= 0, () -> carry.forward(years));
    }

    /** The discount factor. */
    public OptionalDouble discount(double years) {
        return positive(years >= 0, () -> carry.discount(years));
    }

    /** The Black volatility of a European option. */
    public OptionalDouble impliedVol(double strike, double years) {
        return positive(years > 0, () -> Math.sqrt(variance(logMoneyness(strike, years), years) / years));
    }

    /** Half the range around the volatility that is meant to hold nine in ten sound mid quotes. */
    public OptionalDouble band(double strike, double years) {
        return impliedVol(strike, years).stream().map(vol -> {
            double k = logMoneyness(strike, years);
            double ofRolling = linearInTime(years, place -> message.getExpiries(place).getRollBand());
            return Math.hypot(linearInTime(years, place -> smiles.get(place).band(k)), vol * ofRolling);
        }).filter(Double::isFinite).findFirst();
    }

    /** The present value of an option. */
    public OptionalDouble price(OptionType type, ExerciseStyle style, double strike, double years) {
        return impliedVol(strike, years).stream().map(vol -> style == ExerciseStyle.EUROPEAN
                ? carry.horizon(years).european(type, strike, vol * Math.sqrt(years))
                : carry.horizon(years).american(type, strike, vol * Math.sqrt(years)))
                .filter(Double::isFinite).findFirst();
    }

    /** Values a contract, listed or not, by its root's time of expiry, exercise style and scale. */
    public Optional<Valuation> value(String root, LocalDate expiration, double strike, OptionType type) {
        double years = yearsTo(root, expiration).orElse(0);
        double scale = root(root).filter(Root::hasRootScale).map(Root::getRootScale).orElse(1.0);
        Optional<Root> styled = root(root).or(() -> message.getExpiriesList().stream().findFirst()
                .flatMap(first -> root(first.getRoot())));
        return styled.flatMap(known -> {
            boolean isEuropean = "european".equals(known.getExerciseStyle());
            ExerciseStyle style = isEuropean ? ExerciseStyle.EUROPEAN : ExerciseStyle.AMERICAN;
            double level = strike * scale;
            return price(type, style, level, years).stream().boxed().flatMap(price -> band(level, years).stream()
                    .mapToObj(band -> new Valuation(years, carry.forward(years) / scale, carry.discount(years),
                            impliedVol(level, years).orElseThrow(), price / scale, band))).findFirst();
        });
    }

    /** This surface at a date's close, with the underlying at its forward. */
    public Optional<Surface> roll(LocalDate date) {
        return roll(closeOn(date));
    }

    /** This surface at a date's close, with the underlying at a price. */
    public Optional<Surface> roll(LocalDate date, double spot) {
        return roll(closeOn(date), spot);
    }

    /** This surface at a later instant, with the underlying at its forward. */
    public Optional<Surface> roll(Instant at) {
        return roll(at, OptionalDouble.empty());
    }

    /**
     * This surface at a later instant, with the underlying at a price. It gains no arbitrage. The result is empty if
     * every expiry has passed, the instant is earlier, or the spot is not a positive number. Rolling a rolled
     * surface gives the same as rolling the published one.
     */
    public Optional<Surface> roll(Instant at, double spot) {
        return spot > 0 && Double.isFinite(spot) ? roll(at, OptionalDouble.of(spot)) : Optional.empty();
    }

    @Override
    public boolean equals(Object other) {
        return other instanceof Surface surface && message.equals(surface.message);
    }

    @Override
    public int hashCode() {
        return message.hashCode();
    }

    @Override
    public String toString() {
        return "Surface of " + underlying() + " at " + asOf + ": " + status();
    }

    private Optional<Surface> roll(Instant at, OptionalDouble spot) {
        if (published != null) {
            return published.roll(at, spot);
        }
        double elapsed = Carry.yearsBetween(asOf, at);
        boolean hasFuture = message.getExpiriesList().stream()
                .anyMatch(expiry -> Instant.parse(expiry.getExpiresAt()).isAfter(at));
        return hasFuture && forward(elapsed).isPresent()
                ? Optional.of(new Surface(new Roll(message, carry, at, spot).rolled(), this)) : Optional.empty();
    }

    private Instant closeOn(LocalDate date) {
        if (published != null) {
            return published.closeOn(date);
        }
        if (date.equals(quoteDate)) {
            return asOf;
        }
        return date.equals(validFor) ? Instant.parse(message.getValidUntil()) : instant(date, close);
    }

    private Instant instant(LocalDate date, LocalTime time) {
        return date.atTime(time).atZone(zone).toInstant();
    }

    private Optional<Root> root(String name) {
        return message.getRootsList().stream().filter(root -> root.getRoot().equals(name)).findFirst();
    }

    private LocalTime usualTime(String root) {
        return root(root).map(known -> LocalTime.parse(known.getExpiryTime())).orElse(close);
    }

    private OptionalDouble positive(boolean isInRange, DoubleSupplier compute) {
        double value = isInRange && !smiles.isEmpty() ? compute.getAsDouble() : 0;
        return value > 0 && Double.isFinite(value) ? OptionalDouble.of(value) : OptionalDouble.empty();
    }

    private double logMoneyness(double strike, double years) {
        return Math.log(strike / forward(years).orElse(Double.NaN));
    }

    /** Total variance, which is not a number unless k is finite. */
    private double variance(double k, double years) {
        if (!Double.isFinite(k)) {
            return Double.NaN;
        }
        int next = carry.next(years);
        double start = next == 0 ? 0 : clock.at(message.getExpiries(next - 1).getYears());
        double from = next == 0 ? 0 : smiles.get(next - 1).variance(k);
        double growth = next == smiles.size()
                ? smiles.get(next - 1).variance(0) / start
                : (smiles.get(next).variance(k) - from) / (clock.at(message.getExpiries(next).getYears()) - start);
        double variance = from + growth * (clock.at(years) - start);
        for (int earlier = 0; message.getCalendarFloor() && earlier < next; earlier++) {
            variance = Math.max(variance, smiles.get(earlier).variance(k));
        }
        return variance;
    }

    /** Between expiries, and constant outside them. */
    private double linearInTime(double years, IntToDoubleFunction ofExpiry) {
        int next = carry.next(years);
        if (next == 0 || next == smiles.size()) {
            return ofExpiry.applyAsDouble(Math.max(next - 1, 0));
        }
        double start = message.getExpiries(next - 1).getYears();
        double share = (years - start) / (message.getExpiries(next).getYears() - start);
        return (1 - share) * ofExpiry.applyAsDouble(next - 1) + share * ofExpiry.applyAsDouble(next);
    }
}
