package rectivol;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.util.Optional;
import java.util.Random;
import java.util.stream.DoubleStream;
import org.apache.kafka.common.errors.SerializationException;
import org.junit.jupiter.api.Test;
import rectivol.v1.Expiry;

class SurfaceTest {
    @Test
    void aTombstoneRetiresItsUnderlyingAndARefusalIsKafkasOwnException() {
        try (SurfaceDeserializer deserializer = new SurfaceDeserializer()) {
            NewestSurfaces newest = new NewestSurfaces();
            newest.accept("SPX", deserializer.deserialize("topic", Vectors.message("index")));
            assertEquals(Optional.of(Vectors.surface("index")), newest.get("SPX"));
            assertNull(deserializer.deserialize("topic", null));
            newest.accept("SPX", null);
            assertTrue(newest.get("SPX").isEmpty());
            byte[] later = Vectors.message("later-version");
            Exception refusal = assertThrows(SerializationException.class, () -> deserializer.deserialize("t", later));
            assertTrue(refusal.getMessage().contains("schema_version is 2"));
        }
    }

    @Test
    void numbersOutOfRangeHaveNoAnswer() {
        Surface surface = Vectors.surface("index");
        for (double odd : new double[] {0, -1, Double.NaN, Double.POSITIVE_INFINITY}) {
            assertTrue(surface.impliedVol(odd, 1).isEmpty() && surface.band(5000, odd).isEmpty());
            assertTrue(surface.price(OptionType.PUT, ExerciseStyle.AMERICAN, odd, 1).isEmpty());
            assertTrue(surface.roll(surface.validFor(), odd).isEmpty());
        }
    }

    @Test
    void everyRollStartsFromThePublishedSurface() {
        Surface published = Vectors.surface("event");
        Surface morning = published.roll(published.asOf().plusSeconds(240_000), 150).orElseThrow();
        assertEquals(published.roll(published.validFor(), 140), morning.roll(published.validFor(), 140));
    }

    @Test
    void aMessageWithNoClockKeepsEachMoneynessAndLosesItsPublishedShareOfVariance() {
        Surface published = Vectors.surface("released");
        Surface rolled = published.roll(published.validFor(), 0.97 * published.message().getSpot()).orElseThrow();
        Expiry before = published.message().getExpiries(published.message().getExpiriesCount() - 1);
        Expiry after = rolled.message().getExpiries(rolled.message().getExpiriesCount() - 1);
        double was = published.impliedVol(0.9 * before.getForward(), before.getYears()).orElseThrow();
        double is = rolled.impliedVol(0.9 * after.getForward(), after.getYears()).orElseThrow();
        assertEquals(before.getVarianceLeft() * was * was * before.getYears(), is * is * after.getYears(), 1e-12);
    }

    @Test
    void aDamagedMessageIsRefusedOrGivesFiniteAnswers() {
        Random random = new Random(1);
        int refused = 0;
        for (int trial = 0; trial < 500; trial++) {
            byte[] damaged = Vectors.message("thin");
            damaged[random.nextInt(damaged.length)] = (byte) random.nextInt();
            Surface surface;
            try {
                surface = Surface.decode(damaged);
            } catch (IllegalArgumentException refusal) {
                refused++;
                continue;
            }
            Surface rolled = surface.roll(surface.validFor(), 50).orElse(surface);
            assertTrue(DoubleStream.of(1e-9, 0.3, 50)
                    .flatMap(years -> rolled.price(OptionType.PUT, ExerciseStyle.EUROPEAN, 50, years).stream())
                    .allMatch(Double::isFinite));
        }
        assertTrue(refused > 50);
    }
}
