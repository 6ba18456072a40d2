// What a generated model offers the runtime. Nothing here depends on NEST or on the CPU.
//
// Cells are stored and advanced in blocks of `lanes`. A block is one row for each of the model's
// variables. In single precision, a variable that must stay double is "wide" and takes two rows.
#pragma once

#include <cstddef>
#include <cstdint>

namespace olf {

// Adding and subtracting this rounds to a multiple of 2^-32. Sums of such numbers are exact up to
// 2^21, so they do not depend on the order of their terms, that is, on threads and ranks.
constexpr double GRID_ROUNDER = 1572864.0;

constexpr int SPIKE = -1;  // in place of the index of a release channel

// Input rows that may hold something, as the bits 1 << row % 32.
using RowSet = std::uint32_t;
constexpr RowSet row_bit(std::size_t row) { return RowSet(1) << row % 32; }

// One call of a kernel: one block, several steps.
struct Frame {
  void* block;
  const void* first;    // the pool's first block, read for rows that are the same in all cells
  const bool* varies;   // for each row, whether cells differ in it
  int cells;            // lanes in use
  double step_ms;
  long step;            // the first step's number, counted from the start of the trial
  int steps;
  double interval_ms;   // the length of a synapse's leap from one event to the next
  int port;             // the input row of a synapse's event
  double* input;        // [step][input row][lane]; the kernel clears what it reads
  RowSet* has_input;    // [step]; likewise. Null if any step may have any input
  void* lfp;            // a row for each step; the kernel adds to it
  void* shared_draws;   // a row for each [step][site], holding the shared draws if shared_drawn
  bool shared_drawn;
  const void* next;     // the block that will be advanced after this one
  const int* streamed;  // the rows of it to fetch meanwhile
  int streamed_rows;
  void* sink;
  void (*emit)(void* sink, int lane, int step, int channel, double value);
  const char* fault;    // set to the condition that a cell has violated
  int fault_lane;
};

enum class Role { parameter, constant, state, hidden, observable };

struct Variable {
  const char* name;
  Role role;
  int row;
  int length;       // 0 for a scalar
  bool calibrates;  // whether other rows follow from it, or a guard is on it
  bool whole;
  bool usually_zero;
};

struct Port {
  const char* name;
  bool continuous;
  bool has_lfp;      // this row and the next hold pairs: a lane's sum, and that weighted for the electrode
  int count_row;     // the input row that counts its events, or -1
  int negative_row;  // the input row that takes the size of a negative weight, or -1
  bool usually_silent;
};

// What a synapse's ports and variables are for. Each is a row, or -1.
struct Plasticity {
  int pre_port = -1, post_port = -1, modulator_port = -1;
  int weight = -1;                   // if the connection's weight is a variable, and no factor
  const int* post_traces = nullptr;  // changed by postsynaptic spikes alone; ends with -1
  bool leaps = false;                // from event to event, not step by step
  bool pre_first = false;            // where a presynaptic and a postsynaptic spike coincide
  bool draws = false;
};

struct Kernel {
  void (*advance)(Frame&);
  const int* busy_rows;  // those that every call reads; ends with -1
};

struct Model {
  const char* name;
  bool is_synapse;
  int lanes;            // a power of 2
  int real_bytes;       // 8 or 4
  int rows;             // the two random keys come first
  int first_state_row;  // state comes last
  int input_rows;
  int shared_sites;
  bool has_lfp;
  bool draws_at_start;
  const bool* wide;           // by row
  const Variable* variables;  // these three lists end with a null name
  const Port* ports;          // in the order of the input rows
  const char* const* releases;
  Plasticity synapse;
  void (*defaults)(Frame&);         // parameters
  void (*draw_parameters)(Frame&);  // those whose defaults are random
  void (*calibrate)(Frame&);        // whatever follows from the parameters
  void (*initialise)(Frame&);       // state
  Kernel full;
  Kernel lean;  // for while all that is usually zero or silent is so; may be null
  void (*receive)(Frame&);  // a synapse's event handlers; a cell's are part of advance
  void (*observe)(Frame&);  // recordable inline expressions
};

}  // namespace olf
