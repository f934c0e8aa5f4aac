package rectivol.example;

import com.opengamma.strata.collect.io.CsvFile;
import com.opengamma.strata.collect.io.CsvOutput;
import com.opengamma.strata.collect.io.CsvRow;
import com.opengamma.strata.collect.io.ResourceLocator;
import com.opengamma.strata.pricer.impl.option.BlackFormulaRepository;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.util.List;
import java.util.Map;
import java.util.stream.DoubleStream;
import org.apache.kafka.clients.consumer.Consumer;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;
import rectivol.NewestSurfaces;
import rectivol.OptionType;
import rectivol.Status;
import rectivol.Surface;
import rectivol.SurfaceDeserializer;
import rectivol.Valuation;

/**
 * Values a book on the surfaces that the service publishes, with European prices and Greeks from OpenGamma Strata.
 *
 * <p>Its arguments are the brokers and a file such as examples/book.csv. It prints a line of CSV for each contract.
 */
public final class StrataPricer {
    private static final String TOPIC = "rectivol.surfaces.latest";
    private static final Duration PATIENCE = Duration.ofMinutes(2);

    private StrataPricer() {}

    /** Waits for a surface that is valid for each contract's day, and prices on it. */
    public static void main(String[] arguments) {
        if (arguments.length != 2) {
            System.err.println("usage: StrataPricer HOST:PORT BOOK.csv");
            System.exit(2);
        }
        List<CsvRow> book = CsvFile.of(ResourceLocator.ofPath(Path.of(arguments[1])).getCharSource(), true).rows();
        NewestSurfaces surfaces = new NewestSurfaces();
        Map<String, Object> settings = Map.of("bootstrap.servers", arguments[0], "auto.offset.reset", "earliest");
        try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new SurfaceDeserializer())) {
            // Every pricer needs every surface, so it reads all partitions and joins no group.
            consumer.assign(consumer.partitionsFor(TOPIC).stream()
                    .map(partition -> new TopicPartition(TOPIC, partition.partition())).toList());
            Instant deadline = Instant.now().plus(PATIENCE);
            while (!(book.stream().allMatch(row -> isCovered(row, surfaces)) && isCaughtUp(consumer))) {
                if (Instant.now().isAfter(deadline)) {
                    throw new IllegalStateException("Some contracts have no surface that is valid for their day");
                }
                consumer.poll(Duration.ofMillis(200)).forEach(record -> surfaces.accept(record.key(), record.value()));
            }
        }
        CsvOutput out = CsvOutput.standard(System.out);
        out.writeLine(List.of("years", "forward", "discount", "implied_vol", "price", "band", "european", "vega"));
        book.forEach(row -> out.writeLine(price(row, surfaces.get(row.getValue("underlying")).orElseThrow())));
    }

    private static boolean isCovered(CsvRow row, NewestSurfaces surfaces) {
        LocalDate day = LocalDate.parse(row.getValue("quote_date"));
        return surfaces.get(row.getValue("underlying"))
                .filter(surface -> surface.validFor().equals(day) && surface.status() != Status.FAILED).isPresent();
    }

    /** Until then, a surface in hand may have been replaced by a later revision. */
    private static boolean isCaughtUp(Consumer<?, ?> consumer) {
        return consumer.endOffsets(consumer.assignment()).entrySet().stream()
                .allMatch(end -> consumer.position(end.getKey()) >= end.getValue());
    }

    private static List<String> price(CsvRow row, Surface published) {
        double spot = Double.parseDouble(row.getValue("underlying_price"));
        double strike = Double.parseDouble(row.getValue("strike"));
        boolean isCall = "C".equals(row.getValue("option_type"));
        String root = row.findValue("root").orElse(published.underlying());
        LocalDate expiration = LocalDate.parse(row.getValue("expiration"));
        Valuation value = published.roll(published.validFor(), spot).orElseThrow()
                .value(root, expiration, strike, isCall ? OptionType.CALL : OptionType.PUT).orElseThrow();

        double vol = value.impliedVol();
        double european = BlackFormulaRepository.price(value.forward(), strike, value.years(), vol, isCall);
        double vega = BlackFormulaRepository.vega(value.forward(), strike, value.years(), vol);
        return DoubleStream.of(value.years(), value.forward(), value.discount(), value.impliedVol(), value.price(),
                value.band(), value.discount() * european, value.discount() * vega).mapToObj(Double::toString).toList();
    }
}
