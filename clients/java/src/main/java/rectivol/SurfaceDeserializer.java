package rectivol;

import org.apache.kafka.common.errors.SerializationException;
import org.apache.kafka.common.serialization.Deserializer;

/** Reads the values of rectivol's protobuf surface topics. A tombstone, which retires an underlying, gives null. */
public final class SurfaceDeserializer implements Deserializer<Surface> {
    @Override
    public Surface deserialize(String topic, byte[] data) {
        try {
            return data == null ? null : Surface.decode(data);
        } catch (IllegalArgumentException refusal) {
            throw new SerializationException("A message of " + topic + ": " + refusal.getMessage(), refusal);
        }
    }
}
