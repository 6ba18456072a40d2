// What the pools and synapses of one NEST kernel have in common.
#pragma once

#include <memory>
#include <string>
#include <vector>

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

#include "kernel.h"
#include "pages.h"
#include "release.h"

namespace olf {
namespace {

class Pool;

// Events that NEST has handed over and that have yet to be spread over their static synapses.
struct alignas(64) Pending {
  struct Event {
    void* synapses;  // the connector's
    std::uint32_t first, type;
    long stamp;
    Release release;
  };
  // How many synapses from `first` on are side by side and alike but for their cell and weights.
  struct Stretch {
    const void* first = nullptr;
    std::uint32_t address;  // of the first
    std::uint32_t delay : 21, length : 11;
    std::uint32_t place;
    std::uint16_t type;
    bool is_last;  // of its source
  };
  using Stretches = std::vector<Stretch, HugePages<Stretch>>;
  std::vector<Event> events;
  Stretches stretches = Stretches(1024);  // a hash table by type and place, filled as they are used
  size_t known = 0;
  bool stale = false;  // synapses have moved or changed
};

// A value that a user's script has given to one of the engine's cells.
struct Edit {
  long node;
  const char* name;
  long element;
  double value;
};

struct Shared {
  std::vector<std::string> channels;
  const Model* registering = nullptr;  // NEST builds prototypes with their default constructors
  std::vector<std::vector<std::weak_ptr<Pool>>> owners;  // [thread][pool]
  std::vector<std::vector<Pool*>> pools;
  std::vector<Pending> pending;  // [thread]
  std::vector<double> gains{1.0};  // of NEST's own synapses onto our cells: see Cell::port_row
  std::vector<Edit> edits;
  long trial_start = 0;   // the step from which cells count time
  long engine_nodes = 0;  // nodes up to this id get their random keys and starts from the engine
  long warden = 0;        // its node id
  bool weights_edited = false;
  bool keeping = false;   // whether pools keep spikes and the LFP for the engine
} shared;

SynapseTypes carriers(size_t thread, bool of_release);
std::vector<nest::Node*> first_cells(size_t thread);
void deliver_pending(size_t thread);

inline double step_ms() { return nest::Time::get_resolution().get_ms(); }
inline long now() { return nest::kernel().simulation_manager.get_time().get_steps(); }

// A node of which each thread has a copy.
class OnEveryThread : public nest::Node {
 public:
  bool has_proxies() const override { return false; }
  bool local_receiver() const override { return false; }
  std::string get_element_type() const override { return nest::names::other; }
  void set_local_device_id(size_t id) override { device_id_ = id; }
  size_t get_local_device_id() const override { return device_id_; }
  void get_status(Dictionary&) const override {}
  void set_status(const Dictionary&) override {}

 private:
  void pre_run_hook() override {}
  void update(const nest::Time&, long, long) override {}

  size_t device_id_ = 0;
};

// Decaying gates reach subnormal numbers after a few seconds, which many CPUs handle very slowly.
struct FlushSubnormals {
#ifdef __SSE2__
  const unsigned before = _mm_getcsr();
  FlushSubnormals() { _mm_setcsr(before | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(before); }
#endif
};

}  // namespace
}  // namespace olf
