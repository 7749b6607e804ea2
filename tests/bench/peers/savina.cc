// Seven of the Savina benchmarks on CAF 0.17, with the messages of examples/savina.
// usage: savina-caf NAME SIZE WORKERS. It prints the seconds that the benchmark takes.
#include <caf/all.hpp>

#include <chrono>
#include <cmath>
#include <cstdio>

using namespace caf;

namespace {

using finish_atom = atom_constant<atom("finish")>;
using hit_atom = atom_constant<atom("hit")>;
using back_atom = atom_constant<atom("back")>;
using meet_atom = atom_constant<atom("meet")>;

struct tally {
  uint64_t count = 0, seed = 0, sound = 0;
  int colour = 0;
  uint32_t asked = 0;
  actor other;
  std::vector<actor> peers;
};
using self_type = stateful_actor<tally>;

behavior ponger(self_type *self, const actor &judge) {
  return {[=](hit_atom) {
            self->state.count++;
            return back_atom::value;
          },
          [=](finish_atom) { self->send(judge, self->state.count); }};
}

behavior pinger(self_type *self, const actor &other, uint64_t size) {
  self->send(other, hit_atom::value);
  return {[=](back_atom) {
    if (++self->state.count < size)
      self->send(other, hit_atom::value);
    else
      self->send(other, finish_atom::value);
  }};
}

behavior counter(self_type *self) {
  return {[=](hit_atom) { self->state.count++; }, [=](get_atom) { return self->state.count; }};
}

void producer(event_based_actor *self, const actor &judge, uint64_t size) {
  actor sink = self->spawn(counter);
  for (uint64_t i = 0; i < size; i++)
    self->send(sink, hit_atom::value);
  self->request(sink, infinite, get_atom::value).then([=](uint64_t total) { self->send(judge, total); });
}

behavior station(self_type *self, const actor &judge, const actor &next) {
  self->state.other = next;
  return {[=](const actor &link) { self->state.other = link; },
          [=](uint64_t left) {
            self->state.count += left > 0;
            if (left)
              self->send(self->state.other, left - 1);
            else
              self->send(self->state.other, finish_atom::value);
          },
          [=](finish_atom) {
            self->send(judge, self->state.count);
            self->send(self->state.other, finish_atom::value);
            self->quit();
          }};
}

behavior worker(self_type *self, const actor &judge, uint64_t size) {
  return {[=](double theta) {
    double sine = std::sin(theta);
    self->state.sound += sine * sine > 0;
    if (++self->state.count < size)
      return;
    self->send(judge, self->state.sound);
    self->quit();
  }};
}

behavior mall(self_type *self, uint64_t size) {
  return {[=](meet_atom, const actor &creature, int colour) {
    if (self->state.count == size) {
      self->send(creature, finish_atom::value);
    } else if (!self->state.other) {
      self->state.other = creature;
    } else {
      self->state.count++;
      self->send(self->state.other, meet_atom::value, creature, colour);
      self->state.other = nullptr;
    }
  }};
}

behavior creature(self_type *self, const actor &judge, const actor &place, int first_colour) {
  auto visit = [=](int colour) {
    self->send(place, meet_atom::value, actor_cast<actor>(self), self->state.colour = colour);
  };
  visit(first_colour);
  return {[=](meet_atom, const actor &other, int theirs) {
            int colour = theirs == self->state.colour ? theirs : 3 - theirs - self->state.colour;
            self->send(other, colour);
            self->state.count++;
            visit(colour);
          },
          [=](int colour) {
            self->state.count++;
            visit(colour);
          },
          [=](finish_atom) { self->send(judge, self->state.count); }};
}

behavior peer(self_type *self, const actor &judge, uint64_t size, uint64_t seed) {
  self->state.seed = seed;
  auto ask = [=] {
    tally &state = self->state;
    state.seed = state.seed * 6364136223846793005U + 1442695040888963407U;
    state.asked = (state.seed >> 32) * state.peers.size() >> 32;
    self->send(state.peers[state.asked], hit_atom::value, state.asked);
  };
  return {[=](const std::vector<actor> &peers) {
            self->state.peers = peers;
            ask();
          },
          [=](hit_atom, uint32_t number) { return std::make_tuple(back_atom::value, number); },
          [=](back_atom, uint32_t number) {
            self->state.sound += number == self->state.asked;
            if (++self->state.count < size)
              ask();
            else
              self->send(judge, self->state.sound);
          }};
}

// Returns how many reports there will be, and what they must add up to.
std::pair<uint64_t, uint64_t> start(event_based_actor *self, const std::string &name, uint64_t size) {
  actor judge = actor_cast<actor>(self);
  std::vector<actor> all;
  if (name == "pingpong") {
    self->spawn(pinger, self->spawn(ponger, judge), size);
    return {1, size};
  }
  if (name == "counting") {
    self->spawn(producer, judge, size);
    return {1, size};
  }
  if (name == "threadring") {
    for (int i = 0; i < 100; i++)
      all.push_back(self->spawn(station, judge, i ? all.back() : actor{}));
    self->send(all.front(), all.back());
    self->send(all.back(), size);
    return {100, size};
  }
  if (name == "fjcreate") {
    for (uint64_t i = 0; i < size; i++)
      self->send(self->spawn<lazy_init>(worker, judge, uint64_t{1}), 37.2);
    return {size, size};
  }
  if (name == "fjthroughput") {
    for (int i = 0; i < 60; i++)
      all.push_back(self->spawn(worker, judge, size));
    for (uint64_t round = 0; round < size; round++)
      for (const actor &each : all)
        self->send(each, 37.2);
    return {60, 60 * size};
  }
  if (name == "chameneos") {
    actor place = self->spawn(mall, size);
    for (int i = 0; i < 100; i++)
      self->spawn(creature, judge, place, i % 3);
    return {100, 2 * size};
  }
  for (uint64_t i = 0; i < 120; i++)
    all.push_back(self->spawn(peer, judge, size, i));
  for (const actor &each : all)
    self->send(each, all);
  return {120, 120 * size};
}

behavior judge(self_type *self, const std::string &name, uint64_t size) {
  auto began = std::chrono::steady_clock::now();
  auto goal = start(self, name, size);
  return {[=](uint64_t value) {
    self->state.sound += value;
    if (++self->state.count < goal.first)
      return;
    std::printf("{\"seconds\": %f}\n", std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
    std::fflush(stdout);
    std::_Exit(self->state.sound != goal.second);
  }};
}

} // namespace

int main(int argc, char **argv) {
  if (argc != 4)
    return 2;
  actor_system_config config;
  config.set("scheduler.max-threads", std::stoi(argv[3]));
  actor_system system{config};
  actor keeps_it_alive = system.spawn(judge, std::string{argv[1]}, uint64_t{std::stoull(argv[2])});
  system.await_all_actors_done();
}
