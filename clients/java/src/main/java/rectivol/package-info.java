/**
 * Reads rectivol's option surfaces, and prices on them.
 *
 * <p>Volatilities are annual, 0.2 for 20%. Time is in years of 365 days, from a surface's own instant. The rules are
 * those of docs/messages.md. The package {@code rectivol.v1} holds the generated messages.
 */
package rectivol;
