/* The event loop a careful C programmer would write for the related systems: the speed baseline.
 * It has the samplers of baseline.c, a queue of exits for fixed stays and a heap for random ones,
 * and is compiled once for each system, so that none pays for another's features. tau = 1.
 *
 *   gcc -O3 -march=native systems.c -o systems -lm
 *   ./systems SYSTEM N RATE VALUE RUNS
 *
 * SYSTEM    VALUE                        prints, before the CPU seconds
 * stays     cv of a lognormal stay       the mean blocking time
 * schedule  length of a day              the same; 1/3 of it at 0.2, 5/12 at 2 and 1/4 at 0.5
 * counter   rate of the counter stream   the same
 * bundle    number of channels           the same, with routing among the open ones
 * reopen    length of a blockage         the throughput over RUNS blockages
 * refuse    cv of a lognormal stay, or 0 the share refused of RUNS entries
 * sources   number of sources            the mean blocking time
 */
#define main plain_channel
#include "baseline.c"
#undef main
#include <string.h>

enum { STAYS, SCHEDULE, COUNTER, BUNDLE, REOPEN, REFUSE, SOURCES, SYSTEMS };
enum { ROOM = 1 << 16 };

typedef struct { double time; int channel; } Exit;

static Exit queue[ROOM];
static double heap[ROOM];
static int inside[ROOM], open_channels[ROOM];

INLINE void push(int size, double time) {
    int at = size;
    for (; at && heap[(at - 1) / 2] > time; at = (at - 1) / 2) heap[at] = heap[(at - 1) / 2];
    heap[at] = time;
}

INLINE void pop(int size) {
    double last = heap[--size];
    int at = 0;
    for (int child; (child = 2 * at + 1) < size; at = child) {
        child += heap[child + 1] < heap[child];
        if (heap[child] >= last) break;
        heap[at] = heap[child];
    }
    heap[at] = last;
}

INLINE double follow(const int system, int N, double rate, double value, long runs) {
    Rng g = {1, 0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb};
    const double gap = 1 / rate, counter_gap = 1 / value, sigma = sqrt(log1p(value * value));
    const double durations[] = {value / 3, value * 5 / 12, value / 4}, factors[] = {0.2, 2, 0.5};
    const double slowness[] = {1 / factors[0], 1 / factors[1], 1 / factors[2]};
    double total = 0, admitted = 0;
    for (long run = 0; run < runs; run++) {
        double now = 0, left = durations[0], own = 0, counter = 0;
        unsigned first = 0, last = 0;
        int count = 0, piece = 0, side = 0, direction = 0, open = 1;
        if (system == COUNTER) counter = counter_gap * exponential(&g);
        if (system == BUNDLE)
            for (open = 0; open < (int)value; open++) inside[open] = 0, open_channels[open] = open;
        while (open) {
            double wait = exponential(&g);
            if (system == SCHEDULE) {
                for (wait *= gap; wait > left * factors[piece]; left = durations[piece]) {
                    wait -= left * factors[piece];
                    now += left;
                    piece = piece == 2 ? 0 : piece + 1;
                }
                now += wait * slowness[piece];
                left -= wait * slowness[piece];
            } else if (system == COUNTER) {
                if (side) counter += counter_gap * wait; else own += gap * wait;
                side = counter < own;
                now = side ? counter : own;
            } else {
                now += gap * wait;
            }

            if (system == STAYS) {
                while (count && heap[0] <= now) pop(count--);
                push(count++, now + exp(sigma * (normal(&g) - sigma / 2)));
                open = count < N;
            } else if (system == BUNDLE) {
                while (first != last && queue[first % ROOM].time <= now)
                    inside[queue[first++ % ROOM].channel]--;
                int place = uniform(&g) * open, channel = open_channels[place];
                queue[last++ % ROOM] = (Exit){now + 1, channel};
                if (++inside[channel] == N) open_channels[place] = open_channels[--open];
            } else {
                while (first != last && queue[first % ROOM].time <= now) first++;
                if (system == SOURCES && uniform(&g) * value < last - first) continue;
                if (system == COUNTER && first != last && side != direction) open = 0;
                direction = side;
                queue[last++ % ROOM].time = now + 1;
                if ((int)(last - first) == N) open = 0;
            }
        }
        /* Poisson entries have no memory, so those lost during a blockage need not be drawn. */
        total += system == REOPEN ? now + value : now;
        admitted += last;
    }
    return system == REOPEN ? admitted / total : total / runs;
}

INLINE double refuse(const int is_random, int N, double rate, double cv, long entries) {
    Rng g = {1, 0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9, 0x94d049bb133111eb};
    const double gap = 1 / rate, sigma = sqrt(log1p(cv * cv));
    double now = 0;
    unsigned first = 0, last = 0;
    long refused = 0;
    int count = 0;
    for (long entry = 0; entry < entries; entry++) {
        now += gap * exponential(&g);
        if (is_random) {
            while (count && heap[0] <= now) pop(count--);
            if (count == N - 1) refused++;
            else push(count++, now + exp(sigma * (normal(&g) - sigma / 2)));
        } else {
            while (first != last && queue[first % ROOM].time <= now) first++;
            if ((int)(last - first) == N - 1) refused++;
            else queue[last++ % ROOM].time = now + 1;
        }
    }
    return (double)refused / entries;
}

int main(int argc, char **argv) {
    const char *names[] = {"stays", "schedule", "counter", "bundle", "reopen", "refuse", "sources"};
    int system = 0;
    while (argc == 6 && system < SYSTEMS && strcmp(argv[1], names[system])) system++;
    if (argc != 6 || system == SYSTEMS)
        return fputs("usage: systems SYSTEM N RATE VALUE RUNS\n", stderr), 2;
    int N = atoi(argv[2]);
    double rate = atof(argv[3]), value = atof(argv[4]), found;
    long runs = atol(argv[5]);
    build_ziggurats();
    clock_t start = clock();
    switch (system) {
    case STAYS: found = follow(STAYS, N, rate, value, runs); break;
    case SCHEDULE: found = follow(SCHEDULE, N, rate, value, runs); break;
    case COUNTER: found = follow(COUNTER, N, rate, value, runs); break;
    case BUNDLE: found = follow(BUNDLE, N, rate, value, runs); break;
    case REFUSE: found = value ? refuse(1, N, rate, value, runs) : refuse(0, N, rate, 0, runs); break;
    case SOURCES: found = follow(SOURCES, N, rate, value, runs); break;
    default: found = follow(REOPEN, N, rate, value, runs);
    }
    printf("%.8g %.6f\n", found, (double)(clock() - start) / CLOCKS_PER_SEC);
}
