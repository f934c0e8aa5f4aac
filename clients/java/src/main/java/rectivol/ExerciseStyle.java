package rectivol;

/** When an option may be exercised. */
public enum ExerciseStyle {
    EUROPEAN,
    AMERICAN
}
