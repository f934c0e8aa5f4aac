package rectivol;

/** A call or a put. */
public enum OptionType {
    CALL,
    PUT;

    double sign() {
        return this == CALL ? 1 : -1;
    }

    double intrinsic(double underlying, double strike) {
        return Math.max(sign() * (underlying - strike), 0);
    }
}
