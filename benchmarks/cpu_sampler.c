// Counts, on the clock of CPU time, what the running thread is doing. For gpu_feed.py.
#include <signal.h>
#include <stdatomic.h>
#include <sys/time.h>

int PyGILState_Check(void);

enum { kAll, kStandIn, kGil, kLane, kSerial, kCounts };
atomic_long counts[kCounts];

// A signal handler must not be the one that allocates a thread's copy.
static __thread __attribute__((tls_model("initial-exec"))) int standing_in, lanes;

static void sample(int number) {
    const int gil = PyGILState_Check();
    counts[kAll]++;
    if (standing_in) {
        counts[kStandIn]++;
        return;
    }
    counts[kGil] += gil;
    counts[kLane] += lanes > 0;
    counts[kSerial] += gil || lanes > 0;
}

void stand_in(int step) { standing_in += step; }
void hold_lane(int step) { lanes += step; }

void sample_every(int microseconds) {
    const struct sigaction action = {.sa_handler = sample, .sa_flags = SA_RESTART};
    const struct itimerval timer = {{0, microseconds}, {0, microseconds}};
    sigaction(SIGPROF, &action, 0);
    setitimer(ITIMER_PROF, &timer, 0);
}
