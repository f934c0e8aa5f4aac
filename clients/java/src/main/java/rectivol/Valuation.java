package rectivol;

/**
 * A contract's value, with the inputs that gave it: the columns of {@code rectivol query}.
 *
 * @param years the time to expiry
 * @param forward the forward price of the underlying
 * @param discount the discount factor
 * @param impliedVol the Black volatility of the European option
 * @param price the value in the contract's own exercise style
 * @param band half the range around the volatility that is meant to hold nine in ten sound mid quotes
 */
public record Valuation(double years, double forward, double discount, double impliedVol, double price, double band) {}
