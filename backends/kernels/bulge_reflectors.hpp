// The short reflectors that chase a bulge: I - tau v v^H, with v = (1, v1, v2) and a real tau.
#pragma once

#include "entrywise.hpp"
#include "product.hpp"

#include <vector>

namespace quatreg {

// Multiplies whole entries by one quaternion, from the left or from the right.
template <class T, bool FromLeft> class Factor {
    using V = Vector<T, 4>;

  public:
    explicit Factor(const Quaternion<T> &q) {
        constexpr T side = FromLeft ? 1 : -1;
        static constexpr T signs[4][4] = {
            {1, 1, 1, 1}, {-1, 1, -side, side}, {-1, side, 1, -side}, {-1, -side, side, 1}};
        unrolled<4>([&](int u) { parts_[u] = load<V>(signs[u]) * (&q.w)[u]; });
    }
    [[nodiscard]] V added_to(V sum, V entry) const {
        unrolled<4>([&](int u) { sum += parts_[u] * thin::reordered<4>(entry, u); });
        return sum;
    }

  private:
    V parts_[4];
};

template <class T> struct BulgeReflector {
    using E = Quaternion<T>;

    // It takes x to a multiple of e1, and leaves that in x[0]. x[2] is zero if the `length` is 2.
    BulgeReflector(Index at, int count, E (&x)[3]) : first(at), length(count) {
        const T largest = larger(peak(x[0]), larger(peak(x[1]), peak(x[2])));
        if (!(larger(peak(x[1]), peak(x[2])) >= std::numeric_limits<T>::min())) {
            return;
        }
        const T down = 1 / largest;
        const E head = x[0] * down, second = x[1] * down, third = x[2] * down;
        const T size = entrywise::modulus(head);
        const T whole = std::sqrt((size * size) + second.squared() + third.squared());
        const E phase = size > 0 ? entrywise::unit(head) : from_real<E>(1);
        const E inverse = phase.conjugate() * (1 / (size + whole));
        v1 = second * inverse;
        v2 = third * inverse;
        tau = 2 / (1 + v1.squared() + v2.squared());
        x[0] = phase * (-whole * largest);
    }

    // From the left on `count` columns, or from the right on that many rows. `start` is the first
    // entry, `across` the step to the reflector's next one, and `along` that to the next line.
    template <bool FromLeft>
    __attribute__((flatten)) void apply(E *start, Index across, Index along, Index count) const {
        using V = Vector<T, 4>;
        using Times = Factor<T, FromLeft>;
        const Times in1(FromLeft ? v1.conjugate() : v1), in2(FromLeft ? v2.conjugate() : v2);
        const Times out1(FromLeft ? v1 : v1.conjugate()), out2(FromLeft ? v2 : v2.conjugate());
        const T minus_tau = -tau;
        const bool has_third = length == 3;
        for (E *line = start; count > 0; --count, line += along) {
            const V a = load<V>(line), b = load<V>(line + across);
            const V c = has_third ? load<V>(line + (2 * across)) : V{};
            const V w = (in1.added_to(a, b) + in2.added_to(V{}, c)) * minus_tau;
            store(line, a + w);
            store(line + across, out1.added_to(b, w));
            if (has_third) {
                store(line + (2 * across), out2.added_to(c, w));
            }
        }
    }

    Index first;
    int length;
    T tau = 0;
    E v1{}, v2{};
};

// Applies many reflectors from the left to a few columns, with each component in its own vector.
template <class T> class Strip {
    using E = Quaternion<T>;
    static constexpr int lanes = row_width<T>, vectors = 2;
    using V = Vector<T, lanes>;

  public:
    static constexpr Index width = Index{lanes} * vectors;

    // The spare row lets a reflector of length 2 pass for one of 3.
    explicit Strip(Index rows) : rows_((rows + 1) * vectors) {
        std::fill_n(&rows_[rows * vectors], vectors, Quaternion<V>{});
    }

    // Row 0 of c is the row `top` of the reflectors.
    __attribute__((flatten)) void
    reflect(const View<E> c, const std::vector<BulgeReflector<T>> &reflectors, Index top) {
        const T sign = c.is_conjugate ? -1 : 1;
        const auto turned = [sign](const Quaternion<V> &q) {
            return Quaternion<V>{q.w, q.x * sign, q.y * sign, q.z * sign};
        };
        for (Index i = 0; i < c.rows; ++i) {
            unrolled<vectors>([&](int v) {
                rows_[(i * vectors) + v] = turned(eight::load_components<lanes>(
                    &c(i, v * lanes), c.column_step, c.columns - (v * lanes)));
            });
        }
        for (const BulgeReflector<T> &p : reflectors) {
            Quaternion<V> *a = &rows_[(p.first - top) * vectors], *b = a + vectors,
                          *d = b + vectors;
            const E v1 = p.v1, v2 = p.v2;
            const T minus_tau = -p.tau;
            // A sum waits for its last term, so those of both vectors go together.
            Quaternion<V> w[vectors];
            unrolled<vectors>([&](int v) { w[v] = a[v]; });
            add_products<true>(w, v1, b);
            add_products<true>(w, v2, d);
            unrolled<vectors>([&](int v) {
                w[v] = {w[v].w * minus_tau, w[v].x * minus_tau, w[v].y * minus_tau,
                        w[v].z * minus_tau};
                a[v] = a[v] + w[v];
            });
            unrolled<vectors>([&](int v) {
                Quaternion<V> both[2] = {b[v], d[v]};
                unrolled<4>([&](int u) {
                    add_term<false>(both[0], u, (&v1.w)[u], w[v]);
                    add_term<false>(both[1], u, (&v2.w)[u], w[v]);
                });
                b[v] = both[0];
                d[v] = both[1];
            });
        }
        for (Index i = 0; i < c.rows; ++i) {
            const auto put = [&](E *to) {
                unrolled<vectors>([&](int v) {
                    eight::write<lanes>(to + (v * lanes), lanes, turned(rows_[(i * vectors) + v]),
                                        false);
                });
            };
            E entries[width];
            const bool is_direct = c.columns == width && c.column_step == 1;
            put(is_direct ? &c(i, 0) : entries);
            for (Index j = 0; !is_direct && j < c.columns; ++j) {
                store(&c(i, j), as_vectors(entries[j]));
            }
        }
    }

  private:
    // Adds q times each of the vectors, or conj(q).
    template <bool Conjugate>
    static void add_products(Quaternion<V> (&sums)[vectors], const E &q, const Quaternion<V> *b) {
        unrolled<4>([&](int u) {
            unrolled<vectors>([&](int v) { add_term<Conjugate>(sums[v], u, (&q.w)[u], b[v]); });
        });
    }

    // Adds `factor` times the unit u, or its conjugate, times b.
    template <bool Conjugate>
    static void add_term(Quaternion<V> &sum, int u, T factor, const Quaternion<V> &b) {
        constexpr bool is_plus[4][4] = {{true, true, true, true},
                                        {false, true, false, true},
                                        {false, true, true, false},
                                        {false, false, true, true}};
        V *to[4] = {&sum.w, &sum.x, &sum.y, &sum.z};
        const V *from[4] = {&b.w, &b.x, &b.y, &b.z};
        unrolled<4>([&](int c) {
            const V term = factor * *from[c ^ u];
            *to[c] = is_plus[u][c] != (Conjugate && u > 0) ? *to[c] + term : *to[c] - term;
        });
    }

    Buffer<Quaternion<V>> rows_;
};

// Applies the reflectors from the left to each of the parts, which have the same rows.
template <class T>
void reflect_strips(const View<Quaternion<T>> (&parts)[3],
                    const std::vector<BulgeReflector<T>> &reflectors, Index top) {
    constexpr Index width = Strip<T>::width, task_work = Index{1} << 12;
    Index ends[3] = {}, strips = 0;
    for (int part = 0; part < 3; ++part) {
        ends[part] = strips += divide_up(parts[part].columns, width);
    }
    const auto count = std::max<Index>(static_cast<Index>(reflectors.size()), 1);
    parallel_ranges(strips, divide_up(task_work, width * count), [&](Index first, Index length) {
        Strip<T> strip(parts[0].rows);
        for (Index index = first; index < first + length; ++index) {
            const auto part = std::upper_bound(ends, ends + 3, index) - ends;
            const Index j = (index - (part > 0 ? ends[part - 1] : 0)) * width;
            strip.reflect(parts[part].column_range(j, std::min(width, parts[part].columns - j)),
                          reflectors, top);
        }
    });
}

} // namespace quatreg
