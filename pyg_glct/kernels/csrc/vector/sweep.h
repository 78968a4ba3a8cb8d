// The recurrence t₀ = chirp ⊙ x, tₖ = 2 · shift · tₖ₋₁ − tₖ₋₂, which gives tₖ = Uₖ(shift) t₀.
// The shift is symmetric, so the backward pass is the same sweep, on the gradient of the output.
#pragma once

#include "lanes.h"

namespace glct {
namespace {

// Renumbered nodes are read and written out of order, so their rows are asked for this far ahead.
constexpr Index kPrefetchRows = 12;
// The same goes for neighbours, if a term has more floats than a core's cache is likely to hold.
constexpr Index kPrefetchEntries = 16, kCachedFloats = 1 << 20;
constexpr Index kVectorsInLine = kCacheLine / Index{sizeof(Lanes)};

// One row of the matrix in one snapshot.
struct Place {
  Index row;
  Index origin;  // the position of the snapshot's first row

  Index position() const { return origin + row; }
  Index node(const Matrix& shift) const { return shift.order ? shift.order[row] : row; }
  // Its row in the caller's signal.
  Index item(const Matrix& shift) const { return origin + node(shift); }
};

// All that a visit calls is inlined, so that what the places share is worked out only once.
template <class Visit>
__attribute__((flatten)) void for_places(const Matrix& shift, Index begin, Index end,
                                         const Visit& visit) {
  Place place{begin % shift.size, begin - begin % shift.size};
  for (Index position = begin; position < end; ++position) {
    visit(place);
    if (++place.row == shift.size) place = {0, position + 1};
  }
}

// An array with a row for each item or, if `doubled`, for each pair of items.
struct Rows {
  const float* data;
  Index size;
  int doubled;

  const float* operator[](Index item) const { return data + (item >> doubled) * size; }

  // A compiler drops a call of a function that only prefetches, unless it is inlined first.
  __attribute__((always_inline)) void prefetch(Index item) const {
    if (!data) return;
    const float* row = (*this)[item];
    for (Index i = 0; i < size; i += kCacheLine / Index{sizeof(float)}) __builtin_prefetch(row + i);
    __builtin_prefetch(row + size - 1);
  }
};

inline Rows signal_rows(const Layer& layer, const Kept& kept) {
  return {layer.mixing ? kept.mixed : layer.signal, layer.channels, 0};
}

// Asks for the chirps, the scale and the given rows of a renumbered node that comes soon.
template <class... Arrays>
__attribute__((always_inline)) inline void prefetch_ahead(const Layer& layer, const Kept& kept,
                                                          Place place, const Arrays&... arrays) {
  const Matrix& shift = layer.shift;
  if (!shift.order || place.row + kPrefetchRows >= shift.size) return;
  const Index node = shift.order[place.row + kPrefetchRows], item = place.origin + node;
  if (layer.has_chirps()) {
    const float* chirps = reinterpret_cast<const float*>(kept.chirps);
    Rows{chirps, layer.curves.heads * kChirpFloats, layer.doubled}.prefetch(item);
  }
  if (layer.scale) __builtin_prefetch(layer.scale + node);
  (arrays.prefetch(item), ...);
}

enum class Side { kEnter, kLeave };

// e^{iφ} s on the way in, and e^{iψ} / s on the way out, in every lane.
template <class Number, Side side>
Number chirp_at(const Layer& layer, const Kept& kept, Place place, Index head) {
  const Index node = place.node(layer.shift);
  float scale = 1;
  if (layer.scale) scale = side == Side::kEnter ? layer.scale[node] : 1 / layer.scale[node];
  if constexpr (kIsComplex<Number>) {
    const Index sample = (place.origin + node) >> layer.doubled;
    const Chirp& chirp = kept.chirps[sample * layer.curves.heads + head];
    const float* turn = side == Side::kEnter ? chirp.enter : chirp.leave;
    return {broadcast(scale * turn[0]), broadcast(scale * turn[1])};
  } else {
    return broadcast(scale);
  }
}

// The stored terms, as `Plan` lays them out.
struct Terms {
  float* scratch;
  Index stride, width, slot_mask;
  bool exceed_cache;

  template <class Number>
  Number* at(Index k, Index position) const {
    return reinterpret_cast<Number*>(scratch + k * stride + (position & slot_mask) * width);
  }
};

// `count` vectors of a row of tₖ, from `first` on. Their sums stay in registers.
template <Index count>
__attribute__((always_inline)) inline void hop_vectors(const Matrix& shift, const Terms& terms,
                                                       Index k, Place place, Index first,
                                                       Lanes* out) {
  const Lanes* source = terms.at<Lanes>(k - 1, 0) + first;
  const Index vectors = terms.width / kLanes, end = shift.starts[place.row + 1];
  auto neighbour = [&](Index entry) {
    return source + ((place.origin + shift.columns[entry]) & terms.slot_mask) * vectors;
  };
  Lanes sums[count] = {};
  for (Index entry = shift.starts[place.row]; entry < end; ++entry) {
    if (terms.exceed_cache && entry + kPrefetchEntries < shift.entries) {
      const Lanes* coming = neighbour(entry + kPrefetchEntries);
      for (Index i = 0; i < count; i += kVectorsInLine) __builtin_prefetch(coming + i);
    }
    const Lanes* row = neighbour(entry);
    for (Index i = 0; i < count; ++i) sums[i] += shift.values[entry] * row[i];
  }
  if (k == 1) {
    for (Index i = 0; i < count; ++i) out[first + i] = 2 * sums[i];
  } else {
    const Lanes* before = terms.at<Lanes>(k - 2, place.position()) + first;
    for (Index i = 0; i < count; ++i) out[first + i] = 2 * sums[i] - before[i];
  }
}

// A row of tₖ. Heads, channels, and real and imaginary parts are all alike to it. The end of each
// loop over a row's entries is hard to predict, so there are as few of them as the registers allow.
__attribute__((always_inline)) inline void hop(const Matrix& shift, const Terms& terms, Index k,
                                               Place place, Lanes* out) {
  const Index vectors = terms.width / kLanes;
  Index first = 0;
  for (; first + 8 <= vectors; first += 8) hop_vectors<8>(shift, terms, k, place, first, out);
  if (vectors & 4) hop_vectors<4>(shift, terms, k, place, first, out);
  if (vectors & 2) hop_vectors<2>(shift, terms, k, place, first + (vectors & 4), out);
  if (vectors & 1) hop_vectors<1>(shift, terms, k, place, vectors - 1, out);
}

// Calls body(order). For the usual orders its argument is a constant of the compiler's, which then
// unrolls the loops over the terms.
template <class Body>
void with_order(Index order, const Body& body) {
  if (order == 2) return body(std::integral_constant<Index, 2>{});
  if (order == 3) return body(std::integral_constant<Index, 3>{});
  body(order);
}

// All the terms at one position.
template <class Number, class Order>
struct TermsAt {
  const Terms& stored;
  const Number* first;
  Index stride;
  Order last_k;
  const Number* last;

  const Number* operator[](Index k) const { return k == last_k ? last : first + k * stride; }
};

// Makes the terms of chirp ⊙ `source`, and calls finish(part, place, terms there) at every place.
// It calls settle(part) after each run of places. A part is one thread's share of the work.
template <class Number, Side side, class Finish, class Settle>
void sweep(const Layer& layer, const Plan& plan, float* scratch, const Kept& kept, Rows source,
           const Finish& finish, const Settle& settle) {
  const Matrix& shift = layer.shift;
  const Index last_k = layer.curves.points - 1, positions = layer.positions();
  const Index spacing = round_up(plan.width, kCacheLine);  // so that threads share no cache line
  const Buffer<float> last_rows(plan.threads() * spacing);

  auto enter = [&](Place place, Number* out) {
    prefetch_ahead(layer, kept, place, source);
    const float* row = source[place.item(shift)];
    for (Index head = 0; head < layer.distinct_heads(); ++head) {
      const Number chirp = chirp_at<Number, side>(layer, kept, place, head);
      for (Index block = 0; block < plan.blocks; ++block) {
        *out++ = chirp * load(row, source.size, block);
      }
    }
  };
  auto make_rows = [&](const Terms& terms, Index k, int part, Index begin, Index end) {
    if (k == last_k) {
      Number* last = reinterpret_cast<Number*>(&last_rows[part * spacing]);
      const Index stride = terms.stride * Index{sizeof(float)} / Index{sizeof(Number)};
      with_order(last_k, [&](auto order) {
        for_places(shift, begin, end, [&](Place place) {
          if (order == 0) enter(place, last);
          if (order > 0) hop(shift, terms, order, place, reinterpret_cast<Lanes*>(last));
          const Number* first = order > 0 ? terms.at<Number>(0, place.position()) : last;
          finish(part, place, TermsAt<Number, decltype(order)>{terms, first, stride, order, last});
        });
      });
      settle(part);
    } else if (k == 0) {
      for_places(shift, begin, end,
                 [&](Place place) { enter(place, terms.at<Number>(0, place.position())); });
    } else {
      for_places(shift, begin, end, [&](Place place) {
        hop(shift, terms, k, place, terms.at<Lanes>(k, place.position()));
      });
    }
  };

  // A row of tₖ needs the rows of tₖ₋₁ up to a bandwidth ahead, so each term trails by that much.
  auto run_strip = [&](int strip, Index strip_begin, Index strip_end) {
    const Terms terms{scratch + strip * plan.strip_floats, plan.term_floats, plan.width,
                      plan.slot_mask, plan.term_floats > kCachedFloats};
    const Index reach = last_k * shift.bandwidth;
    for (Index front = strip_begin - reach; front < strip_end + reach; front += plan.step) {
      for (Index k = 0; k <= last_k; ++k) {
        const Index lag = k * shift.bandwidth, margin = reach - lag;
        const Index first = std::max({front - lag, strip_begin - margin, Index{0}});
        const Index last = std::min({front - lag + plan.step, strip_end + margin, positions});
        in_parts(plan.team, first, last, [&](int member, Index begin, Index end) {
          make_rows(terms, k, strip + member, begin, end);
        });
      }
    }
  };
  in_parts(plan.strips, 0, positions, run_strip);
}

// The factors cₖ, with a row like a term's for each k.
template <class Number>
class Factors {
 public:
  Factors(const Layer& layer, const Plan& plan)
      : floats_(layer.curves.points * plan.width), count_(layer.distinct_heads() * plan.blocks) {
    find_factors(layer, plan, floats_.data());
  }

  Index count() const { return count_; }  // the numbers in a row

  // Σₖ cₖ₊ₘ tₖ, for the i-th number of a row. With m = 0 that is the whole polynomial.
  template <class Order>
  Number combine(const TermsAt<Number, Order>& terms, Index i, Index m = 0) const {
    const Number* factors = reinterpret_cast<const Number*>(floats_.data());
    Number total = factors[m * count_ + i] * terms[0][i];
    for (Index k = 1; k + m <= terms.last_k; ++k) {
      add_product(total, factors[(k + m) * count_ + i], terms[k][i]);
    }
    return total;
  }

 private:
  Buffer<float> floats_;
  Index count_;
};

}  // namespace
}  // namespace glct
