package rectivol;

import java.util.List;
import rectivol.v1.ClockPoint;

/** The variance clock: a line from the origin through each point, and straight on. With none it is calendar time. */
record Clock(List<ClockPoint> points) {
    /** Less time than this, in years, is rounding. */
    private static final double INSTANT = 1e-12;

    double at(double years) {
        if (points.isEmpty()) {
            return years;
        }
        int next = 0;
        int last = points.size() - 1;
        while (next < last) {
            int middle = (next + last) / 2;
            if (points.get(middle).getYears() < years) {
                next = middle + 1;
            } else {
                last = middle;
            }
        }
        ClockPoint from = next == 0 ? ClockPoint.getDefaultInstance() : points.get(next - 1);
        ClockPoint to = points.get(next);
        double rate = (to.getVariance() - from.getVariance()) / (to.getYears() - from.getYears());
        return from.getVariance() + rate * (years - from.getYears());
    }

    /** This clock once some time has passed. */
    Clock after(double elapsed) {
        double spent = at(elapsed);
        List<ClockPoint> ahead = points.stream()
                .map(point -> point(point.getYears() - elapsed, point.getVariance() - spent))
                .filter(point -> point.getYears() > INSTANT && point.getVariance() > 0).toList();
        return new Clock(ahead.isEmpty() && !points.isEmpty() ? List.of(point(1, at(elapsed + 1) - spent)) : ahead);
    }

    private static ClockPoint point(double years, double variance) {
        return ClockPoint.newBuilder().setYears(years).setVariance(variance).build();
    }
}
