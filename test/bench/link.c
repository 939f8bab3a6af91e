// Joins two TUN devices by a link with a delay and a bandwidth, for kernels that have no netem.
// Usage: link DEVICE_A DEVICE_B ROUND_TRIP_MS MBIT_PER_S SLOW_MBIT_PER_S
// SIGUSR1 changes to the slow bandwidth, and SIGUSR2 back.
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { SLOTS = 16384, MTU = 1500 };
static const double MAX_BACKLOG_S = 0.2; // A router drops what it can't queue.
static const double MIN_WAIT_S = 2e-4, MAX_WAIT_S = 0.5;

struct packet { double due; int size; char bytes[MTU]; };
struct direction { int from, to; unsigned head, tail; double busy_until; struct packet queue[SLOTS]; };
static struct direction directions[2];

static volatile sig_atomic_t is_slow;
static void change_bandwidth(int number) { is_slow = number == SIGUSR1; }

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static int open_device(const char *name) {
  struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI};
  strncpy(request.ifr_name, name, IFNAMSIZ - 1);
  int device = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  if (device < 0 || ioctl(device, TUNSETIFF, &request) < 0) {
    perror(name);
    exit(1);
  }
  return device;
}

static void take(struct direction *way, double delay, double bytes_per_s) {
  for (;;) {
    struct packet *packet = &way->queue[way->tail % SLOTS];
    packet->size = read(way->from, packet->bytes, MTU);
    if (packet->size <= 0) return;
    double time = now();
    if (way->busy_until < time) way->busy_until = time;
    if (way->busy_until - time > MAX_BACKLOG_S || way->tail - way->head == SLOTS - 1) continue;
    way->busy_until += packet->size / bytes_per_s;
    packet->due = way->busy_until + delay;
    way->tail++;
  }
}

// Sends what is due, and returns the seconds until more is.
static double deliver(struct direction *way) {
  for (; way->head != way->tail; way->head++) {
    struct packet *packet = &way->queue[way->head % SLOTS];
    double wait = packet->due - now();
    if (wait > 0) return wait;
    if (write(way->to, packet->bytes, packet->size) < 0) continue; // The device is down: the packet is lost.
  }
  return MAX_WAIT_S;
}

int main(int argc, char **argv) {
  if (argc != 6) {
    fputs("Usage: link DEVICE_A DEVICE_B ROUND_TRIP_MS MBIT_PER_S SLOW_MBIT_PER_S\n", stderr);
    return 2;
  }
  struct pollfd devices[2] = {{open_device(argv[1]), POLLIN, 0}, {open_device(argv[2]), POLLIN, 0}};
  double delay = atof(argv[3]) / 2e3, bytes_per_s[2] = {atof(argv[4]) * 1e6 / 8, atof(argv[5]) * 1e6 / 8};
  signal(SIGUSR1, change_bandwidth);
  signal(SIGUSR2, change_bandwidth);
  for (int side = 0; side < 2; side++) directions[side].from = directions[1 - side].to = devices[side].fd;
  puts("ready");
  fflush(stdout);
  while (!((devices[0].revents | devices[1].revents) & POLLERR)) {
    double wait = MAX_WAIT_S;
    for (int side = 0; side < 2; side++) {
      take(&directions[side], delay, bytes_per_s[is_slow]);
      double next = deliver(&directions[side]);
      if (next < wait) wait = next;
    }
    struct timespec timeout = {0, (long)((wait < MIN_WAIT_S ? MIN_WAIT_S : wait) * 1e9)};
    ppoll(devices, 2, &timeout, NULL);
  }
  return 0;
}
