// All cells of one model on one thread. NEST sees a node for each; the first advances them all.
#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <numeric>
#include <set>

#include "blocks.h"
#include "plasticity.h"
#include "volleys.h"

namespace olf {
namespace {

class Pool {
 public:
  struct Spike {
    long node;
    long step;
  };
  struct Fault {
    long node = 0;
    const char* condition = nullptr;
  };

  Pool(const Model& model, int model_id, size_t thread, size_t index)
      : values(model), inbox(model, values.lane_bits()), model_id(model_id), index(index), thread_(thread) {
    channel_rows_.fill(-1);
    for (int row = 0; model.ports[row].name; ++row)
      if (const int channel = channel_of(model.ports[row].name); channel >= 0) channel_rows_[channel] = row;
    for (const char* const* name = model.releases; *name; ++name) release_channels_.push_back(channel_of(*name));
  }

  Blocks values;
  Inbox inbox;
  Volleys volleys;
  const int model_id;
  const size_t index;
  std::vector<nest::Node*> nodes;
  std::vector<size_t> node_ids;
  std::vector<bool> feeds_device;
  std::multimap<size_t, std::function<void(long)>> loggers;  // by block; called after each step
  std::vector<std::unique_ptr<History>> histories;  // empty without plasticity
  std::map<long, std::vector<double>> samples;  // by trace, for the engine
  std::vector<Spike> spikes;
  std::vector<double> lfp;
  Fault fault;
  bool stale = true;      // parameters have changed
  bool unchecked = true;  // a variable that is usually zero may no longer be

  // A cell outside the engine gets its own draws as it is made; `given` rows keep their values.
  size_t add(nest::Node& node, const std::shared_ptr<Blocks>& prototype, const std::vector<int>& given) {
    const Model& model = values.model();
    nodes.push_back(&node);
    node_ids.push_back(node.get_node_id());
    feeds_device.push_back(false);
    stale = true;
    if (not model.draws_at_start or long(node.get_node_id()) <= shared.engine_nodes) {
      if (values.cells() % model.lanes == 0) filler_ = prototype;
      return values.append(*prototype, filler_ == prototype);
    }
    Blocks own = *prototype;
    follow_seed(own, 0, node.get_node_id());
    seeds_.insert(nest_seed());
    for (const auto kernel : {model.draw_parameters, model.calibrate, model.initialise}) {
      own.apply(kernel, 0, step_ms());
      for (const int row : given) own.set(0, row, prototype->get(0, row));
    }
    filler_.reset();
    return values.append(own, false);
  }

  History& history(size_t cell) {
    histories.resize(nodes.size());
    return *(histories[cell] ? histories[cell] : histories[cell] = std::make_unique<History>());
  }

  // Has the cell's history keep a variable's value at each spike.
  void sample_at_spikes(size_t cell, int row) {
    History& own = history(cell);
    const auto [entry, is_new] = own.samples.try_emplace(row, own.steps.size());
    if (is_new)
      loggers.emplace(cell >> values.lane_bits(), [=, this, &own, &kept = entry->second](long) {
        kept.resize(own.steps.size(), values.get(cell, row));
      });
  }

  void prepare() {
    const auto& connections = nest::kernel().connection_manager;
    const long slice_steps = connections.get_min_delay();
    inbox.configure(values.size(), slice_steps, connections.get_max_delay());
    volleys.configure(inbox, values.cells());
    lfp_sums_.resize(slice_steps * values.row_bytes() / sizeof(Line));
    shared_draws_.resize(slice_steps * values.model().shared_sites * values.row_bytes() / sizeof(Line));
    outboxes_stale_ = true;  // NEST has yet to work out the targets
    if (not histories.empty()) histories.resize(nodes.size());
    for (size_t cell = 0; cell < values.cells(); ++cell) stale |= follow_seed(values, cell, node_ids[cell]);
    seeds_ = {nest_seed()};
    filler_.reset();
  }

  int ports() const {
    int count = 0;
    while (port(count).name) ++count;
    return count;
  }
  int channel_row(int channel) const { return channel_rows_[channel]; }

  // Whether events for this input row can all go to one slot.
  bool is_simple(int row) const { return port(row).count_row < 0 and port(row).negative_row < 0; }
  Slot slot(long step, int row) { return inbox.slot(step, row, expect(row)); }

  // Notes that an input row is in use, and returns whether it has an LFP.
  bool expect(int row) {
    had_rare_input_ |= port(row).usually_silent or port(row + port(row).has_lfp).usually_silent;
    return port(row).has_lfp;
  }

  void rest() { volleys.hand_over(inbox, now()); }

  void take(long step, int row, std::uint32_t cell, double value, double lfp = 0.0) {
    if (value < 0 and port(row).negative_row >= 0) row = port(row).negative_row, value = -value, lfp = -lfp;
    slot(step, row).add(cell, value, lfp);
    if (port(row).count_row >= 0) inbox.slot(step, port(row).count_row, false).add(cell, 1.0);
  }

  void calibrate() {
    if (not stale) return;
    for (size_t block = 0; block < values.size(); ++block)
      note_fault(values.apply(values.model().calibrate, block, step_ms()), block);
    values.find_varying_rows();
    stale = false;
    unchecked = true;
  }

  // Starting values from the present parameters, and nothing left of the last trial.
  void restart() {
    fault = {};
    filler_.reset();
    stale = true;
    calibrate();
    for (size_t block = 0; block < values.size(); ++block) values.apply(values.model().initialise, block, step_ms());
    inbox.clear();
    volleys.clear();
    had_rare_input_ = false;
    for (const auto& own : histories)
      if (own) own->clear();
  }

  void observe(size_t block, long step) {
    calibrate();
    values.apply(values.model().observe, block, step_ms(), step - shared.trial_start);
  }

  void advance(long origin, long from, long to) {
    [[maybe_unused]] const FlushSubnormals flush;
    calibrate();
    deliver_pending(thread_);
    if (fault.condition and shared.keeping) return volleys.clear();
    if (std::exchange(outboxes_stale_, false)) {
      spike_outbox_.gather(thread_, node_ids, carriers(thread_, false));
      release_outbox_.gather(thread_, node_ids, carriers(thread_, true));
    }
    origin_ = origin;
    std::fill(lfp_sums_.begin(), lfp_sums_.end(), Line{});
    choose_kernel();
    if (from > 0 or to < inbox.slice_steps()) rest();
    const size_t slice = inbox.begin_slice(origin);
    volleys.begin_slice(slice);
    const size_t tile_blocks = volleys.tile_cells() >> values.lane_bits();
    inbox.make_room(inbox.is_direct() ? 0 : tile_blocks);
    for (block_ = 0; block_ < values.size(); ++block_) {
      in_tile_ = block_ & (tile_blocks - 1);
      if (in_tile_ == 0) volleys.deliver(block_ / tile_blocks, inbox);
      double* const input = inbox.open(slice, block_, in_tile_, to);
      const auto [first_logger, last_logger] = loggers.equal_range(block_);
      if (first_logger == last_logger) {
        run(input, from, to);
        continue;
      }
      for (long lag = from; lag < to; ++lag) {
        run(input, lag, lag + 1);
        send_emitted();
        observe(block_, origin + lag + 1);
        for (auto logger = first_logger; logger != last_logger; ++logger) logger->second(origin + lag);
      }
    }
    volleys.end_slice();
    send_emitted();
    if (shared.keeping and values.model().has_lfp)
      for (long lag = from; lag < to; ++lag) lfp.push_back(values.model().real_bytes == 8 ? total_lfp<double>(lag) : total_lfp<float>(lag));
    // The engine asks for faults between runs, so that all ranks stop together.
    if (fault.condition and not shared.keeping)
      stop_simulation(String::compose("Node %1 (%2) violates its model's condition that %3.", fault.node,
                                      values.model().name, fault.condition));
  }

 private:
  static int channel_of(const std::string& name) {
    const auto found = std::find(shared.channels.begin(), shared.channels.end(), name);
    return found == shared.channels.end() ? -1 : int(found - shared.channels.begin());
  }

  const Port& port(int row) const { return values.model().ports[row]; }
  void* lfp_sums(long lag) { return lfp_sums_.data() + lag * values.row_bytes() / sizeof(Line); }

  template <typename T>
  double total_lfp(long lag) {
    return std::accumulate(static_cast<T*>(lfp_sums(lag)), static_cast<T*>(lfp_sums(lag + 1)), 0.0);
  }

  // The lean kernel gives the same numbers, and serves while all that is usually zero is.
  void choose_kernel() {
    const Model& model = values.model();
    const Kernel* const before = kernel_;
    if (unchecked) {
      all_zero_ = true;
      for (const Variable* variable = model.variables; variable->name; ++variable)
        for (size_t cell = 0; variable->usually_zero and all_zero_ and cell < values.cells(); ++cell) all_zero_ = values.get(cell, variable->row) == 0;
    }
    kernel_ = model.lean.advance and all_zero_ and not had_rare_input_ ? &model.lean : &model.full;
    if (not std::exchange(unchecked, false) and kernel_ == before) return;
    streamed_rows_.clear();
    for (const int* row = kernel_->busy_rows; *row >= 0; ++row)
      if (values.varies(*row)) streamed_rows_.push_back(*row);
  }

  // A cell that was given no random keys follows `nest.rng_seed`, also when that changes. Returns
  // whether its keys have changed.
  bool follow_seed(Blocks& blocks, size_t cell, size_t node) const {
    bool changed = false;
    for (const int row : {KEY_ROW, shared_key_row(blocks.model())}) {
      const auto key = [&](long seed) { return row == KEY_ROW ? seed * 0x1p21 + double(node) : -seed * 0x1p21 - model_id; };
      const double old = blocks.get(cell, row);
      if (old == key(nest_seed()) or (old != 0 and std::ranges::none_of(seeds_, [&](long seed) { return old == key(seed); }))) continue;
      blocks.set(cell, row, key(nest_seed()));
      changed = true;
    }
    return changed;
  }

  void run(double* input, long from, long to) {
    Frame frame = values.frame(block_, step_ms(), origin_ + from - shared.trial_start);
    frame.steps = int(to - from);
    frame.input = input + from * values.model().input_rows * values.model().lanes;
    frame.has_input = inbox.is_direct() ? nullptr : inbox.has_input(in_tile_) + from;
    frame.lfp = lfp_sums(from);
    frame.shared_draws = shared_draws_.data() + from * values.model().shared_sites * values.row_bytes() / sizeof(Line);
    frame.shared_drawn = block_ > 0 and not values.varies(shared_key_row(values.model()));
    frame.next = values.block(std::min(block_ + 1, values.size() - 1));
    frame.streamed = streamed_rows_.data();
    frame.streamed_rows = int(streamed_rows_.size());
    frame.sink = this;
    frame.emit = [](void* sink, int lane, int step, int channel, double value) {
      Pool& pool = *static_cast<Pool*>(sink);
      pool.emitted_.push_back({std::uint32_t((pool.block_ << pool.values.lane_bits()) + lane), std::uint16_t(pool.from_ + step), std::int16_t(channel), value});
    };
    from_ = from;
    kernel_->advance(frame);
    note_fault(frame, block_);
  }

  // Apart from the kernel, the CPU can look up many cells' targets at once.
  void send_emitted() {
    for (const auto& [cell, lag, channel, value] : emitted_) (channel == SPIKE ? spike_outbox_ : release_outbox_).prefetch(cell), __builtin_prefetch(&node_ids[cell]);
    for (const auto& [cell, lag, channel, value] : emitted_) {
      if (channel == SPIKE) send_spike(cell, lag);
      else if (std::isfinite(value)) release_outbox_.send(*nodes[0], cell, thread_, lag, Release{value, release_channels_[channel]}.offset());
    }
    emitted_.clear();
  }

  void send_spike(size_t cell, long lag) {
    if (shared.keeping) spikes.push_back({long(node_ids[cell]), origin_ + lag + 1 - shared.trial_start});
    if (History* own = histories.empty() ? nullptr : histories[cell].get()) {
      own->steps.push_back(origin_ + lag + 1);
      if (own->archive) own->archive->note(origin_ + lag + 1);
    }
    if (not feeds_device[cell]) return spike_outbox_.send(*nodes[0], cell, thread_, lag, 0.0);
    nest::SpikeEvent spike;
    nest::kernel().event_delivery_manager.send(*nodes[cell], spike, lag);
  }

  void note_fault(const Frame& frame, size_t block) {
    if (frame.fault and not fault.condition) fault = {long(node_ids[(block << values.lane_bits()) + frame.fault_lane]), frame.fault};
  }

  struct Emitted {
    std::uint32_t cell;
    std::uint16_t lag;
    std::int16_t channel;
    double value;
  };

  const size_t thread_;
  const Kernel* kernel_ = nullptr;
  bool all_zero_ = false, had_rare_input_ = false;
  std::vector<Emitted> emitted_;
  std::array<int, Release::CHANNELS> channel_rows_;
  std::vector<int> release_channels_;
  std::vector<int> streamed_rows_;
  Outbox spike_outbox_, release_outbox_;
  bool outboxes_stale_ = true;
  std::set<long> seeds_;  // those that cells may have their keys from
  std::shared_ptr<Blocks> filler_;  // what the last block's spare lanes hold
  std::vector<Line> lfp_sums_;
  std::vector<Line> shared_draws_;
  size_t block_ = 0, in_tile_ = 0;  // where the running kernel is
  long origin_ = 0;
  long from_ = 0;
};

}  // namespace
}  // namespace olf
