package rectivol;

import java.time.Instant;
import java.util.Collections;
import java.util.Comparator;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;

/** The newest surface of each underlying, whatever the order and repeats of delivery. Threads may share it. */
public final class NewestSurfaces {
    /** A close stands over its day's intraday surfaces, and any surface over one carried for want of quotes. */
    private static final Comparator<Surface> RANK = Comparator.comparing(Surface::quoteDate)
            .thenComparing(surface -> surface.message().getIntraday() ? surface.asOf() : Instant.MAX)
            .thenComparing(Surface::revision)
            .thenComparing(surface -> !"no_quotes".equals(surface.message().getCause()));

    private final Map<String, Surface> held = new ConcurrentHashMap<>();

    /** Takes a Kafka record's key and value. A null value retires the underlying. */
    public synchronized void accept(String underlying, Surface surface) {
        if (surface == null) {
            held.remove(underlying);
        } else {
            offer(surface);
        }
    }

    /** Keeps the surface unless a newer one is held, and says whether anything changed. */
    public synchronized boolean offer(Surface surface) {
        Surface old = held.get(surface.underlying());
        boolean isNew = old == null || RANK.compare(surface, old) >= 0 && !surface.equals(old);
        if (isNew) {
            held.put(surface.underlying(), surface);
        }
        return isNew;
    }

    /** The newest surface of an underlying. Check its status, and the day that it is valid for. */
    public Optional<Surface> get(String underlying) {
        return Optional.ofNullable(held.get(underlying));
    }

    /** A live view of them all, by underlying. */
    public Map<String, Surface> asMap() {
        return Collections.unmodifiableMap(held);
    }
}
