package rectivol;

import com.opengamma.strata.collect.io.CsvFile;
import com.opengamma.strata.collect.io.CsvRow;
import com.opengamma.strata.collect.io.ResourceLocator;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** The files of the conformance vectors. */
final class Vectors {
    private static final Path FOLDER = Path.of("../../conformance");

    private Vectors() {}

    static List<CsvRow> rows(String table) {
        return CsvFile.of(ResourceLocator.ofPath(FOLDER.resolve(table + ".csv")).getCharSource(), true).rows();
    }

    static byte[] message(String name) {
        try {
            return Files.readAllBytes(FOLDER.resolve("messages/" + name + ".pb"));
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static Surface surface(String name) {
        return Surface.decode(message(name));
    }
}
