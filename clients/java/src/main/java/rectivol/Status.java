package rectivol;

/** How far to trust a surface, from best to worst. */
public enum Status {
    /** Fitted to a sound day. */
    FRESH,
    /** Fitted, but to a poor day. A status that this release does not know reads as this. */
    DEGRADED,
    /** An earlier surface, rolled. */
    CARRIED,
    /** It has no answers. */
    FAILED
}
