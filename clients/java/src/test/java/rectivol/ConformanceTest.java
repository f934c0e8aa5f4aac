package rectivol;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.opengamma.strata.collect.io.CsvRow;
import java.time.Instant;
import java.time.LocalDate;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import org.junit.jupiter.api.Test;

class ConformanceTest {
    private static final List<String> ANSWERS = List.of("years", "forward", "discount", "implied_vol", "price", "band");

    @Test
    void eachMessageIsReadWithItsStatusOrRefused() {
        for (CsvRow row : Vectors.rows("messages")) {
            assertEquals(row.getValue("status"), status(row.getValue("message")), row.toString());
        }
    }

    @Test
    void eachValueAgreesToNineDigits() {
        List<CsvRow> rows = Vectors.rows("values");
        Map<String, Surface> published = new HashMap<>();
        assertTrue(rows.size() > 1000);
        for (CsvRow row : rows) {
            Surface message = published.computeIfAbsent(row.getValue("message"), Vectors::surface);
            Optional<Valuation> found = rolled(message, row)
                    .flatMap(surface -> surface.value(row.getValue("root"), LocalDate.parse(row.getValue("expiration")),
                            Double.parseDouble(row.getValue("strike")),
                            "C".equals(row.getValue("option_type")) ? OptionType.CALL : OptionType.PUT));
            assertEquals(row.findValue("price").isPresent(), found.isPresent(), row::toString);
            found.ifPresent(value -> {
                double[] answers = {
                    value.years(), value.forward(), value.discount(), value.impliedVol(), value.price(), value.band(),
                };
                for (int column = 0; column < answers.length; column++) {
                    double expected = Double.parseDouble(row.getValue(ANSWERS.get(column)));
                    assertEquals(expected, answers[column], 1e-9 * Math.abs(expected) + 1e-11, row::toString);
                }
            });
        }
    }

    @Test
    void theNewestSurfaceStands() {
        for (CsvRow row : Vectors.rows("newest")) {
            NewestSurfaces newest = new NewestSurfaces();
            Surface held = Vectors.surface(row.getValue("held"));
            Surface stands = Vectors.surface(row.getValue("stands"));
            assertTrue(newest.offer(held));
            assertFalse(newest.offer(held));
            assertEquals(!stands.equals(held), newest.offer(Vectors.surface(row.getValue("offered"))), row.toString());
            assertEquals(Map.of(stands.underlying(), stands), newest.asMap(), row.toString());
        }
    }

    private static String status(String name) {
        try {
            return Vectors.surface(name).status().name().toLowerCase(Locale.ROOT);
        } catch (IllegalArgumentException refusal) {
            return "refused";
        }
    }

    private static Optional<Surface> rolled(Surface surface, CsvRow row) {
        String to = row.getField("roll_to");
        Optional<Double> spot = row.findValue("spot").map(Double::parseDouble);
        if (to.isEmpty()) {
            return Optional.of(surface);
        }
        if (to.contains("T")) {
            return spot.isPresent() ? surface.roll(Instant.parse(to), spot.get()) : surface.roll(Instant.parse(to));
        }
        return spot.isPresent() ? surface.roll(LocalDate.parse(to), spot.get()) : surface.roll(LocalDate.parse(to));
    }
}
