/* Starts the network, the nodes under a supervisor, and the clients; and ends when the clients are done. */
#include "../options.h"
#include "node.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <turnback/supervisor.h>

#define USAGE "usage: raft --dir FOLDER [--requests 6] [--loss PERCENT] [--bug NAME]\n       raft --list-bugs\n"

/* A node may well fail often. One that does so without end, as when its disk is full, is given up. */
#define RESTARTS_A_SECOND 100000

struct settings settings = {.requests = 6, .loss_percent = 2};

static const char *const bug_names[BUGS] = {"none",          "double-count", "old-vote",         "forgotten-vote",
                                            "unsynced-vote", "old-commit",   "eager-truncation", "stale-read"};

TB_MESSAGE(client_finished);

static void on_start(int *finished, const struct tb_start *message) {
  tb_ref network = spawn_network();
  struct node nodes[NODES];
  char names[NODES][16];
  tb_child children[NODES];
  for (int i = 0; i < NODES; i++) {
    nodes[i] = (struct node){i + 1, network};
    snprintf(names[i], sizeof names[i], "node%d", i + 1);
    children[i] = (tb_child){&node_class, &nodes[i], names[i]};
  }
  tb_supervise(children, NODES, &(tb_restarts){.most = RESTARTS_A_SECOND, .period = TB_SECOND});
  for (int address = NODES + 1; address < ADDRESSES; address++)
    TB_THEN(start_client(address, network), client_finished);
}

static void on_client_finished(int *finished, const struct client_finished *message) {
  if (++*finished < CLIENTS)
    return;
  printf("%d requests, and each get gave what had been put\n", CLIENTS * settings.requests);
  tb_exit(0);
}

static void on_killed(int *finished, const struct tb_killed *killed) {
  fprintf(stderr, "raft: %s\n", (const char *)tb_blob_data(killed->reason));
  tb_exit(1);
}

TB_HANDLERS(cluster_handlers, int, (tb_start, on_start), (client_finished, on_client_finished), (tb_killed, on_killed));
static const tb_class cluster_class = {.name = "cluster", TB_HANDLED_BY(cluster_handlers)};

static enum bug bug_named(const char *name) {
  enum bug bug = NO_BUG;
  while (bug < BUGS && strcmp(name, bug_names[bug]) != 0)
    bug++;
  return bug;
}

static int list_bugs(void) {
  for (enum bug bug = NO_BUG + 1; bug < BUGS; bug++)
    puts(bug_names[bug]);
  return 0;
}

/* The clients count their requests from 1, so they cannot go on from an earlier run's logs. */
int main(int argc, char **argv) {
  static const struct option options[] = {{"dir", required_argument, NULL, 'd'},
                                          {"requests", required_argument, NULL, 'r'},
                                          {"loss", required_argument, NULL, 'l'},
                                          {"bug", required_argument, NULL, 'b'},
                                          {"list-bugs", no_argument, NULL, 'L'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
  for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
    if (option == 'd')
      settings.folder = optarg;
    else if (option == 'r')
      settings.requests = (int)whole_option("requests", 1, 1000000);
    else if (option == 'l')
      settings.loss_percent = (int)whole_option("loss", 0, 50);
    else if (option == 'b')
      settings.bug = bug_named(optarg);
    else
      return option == 'L' ? list_bugs() : usage(USAGE, option == 'h');
  }
  if (!settings.folder || settings.bug == BUGS || optind < argc)
    return usage(USAGE, false);
  if (mkdir(settings.folder, 0755) != 0) {
    fprintf(stderr, "raft: cannot make a new folder %s: %s\n", settings.folder, strerror(errno));
    return 2;
  }
  tb_check_system(check_safety);
  return tb_run(&cluster_class, NULL, &(tb_options){.check = true});
}
