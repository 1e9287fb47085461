// The Schur form of a Hessenberg matrix, by the QR iteration of Bunse-Gerstner, Byers and Mehrmann
// (1989), with the chains of small bulges and the early deflation of Braman, Byers and Mathias.
//
// A shift s stands for the real polynomial H^2 - 2 Re(s) H + |s|^2, since no other commutes with H.
#pragma once

#include "adjoint_schur.hpp"
#include "bulge_reflectors.hpp"
#include "hessenberg.hpp"
#include "sweep_budget.hpp"

#include <memory>

namespace quatreg {

template <class T> class SchurIteration {
    using E = Quaternion<T>;
    static constexpr T eps = std::numeric_limits<T>::epsilon();
    // A value takes three or four sweeps. After `patience` the test for zero is by the whole norm.
    static constexpr Index exceptional_every = 10, patience = 10;
    // A small block that has not split after this many sweeps is split by an eigenvector.
    static constexpr Index stalled_after = 15;
    // Early deflation pays from this order on. Longer chains would need wider windows.
    static constexpr Index early_from = 40, two_bulges_from = 8, most_bulges = 6;
    static constexpr Index rows_a_window_row = 8, least_window = 12, most_window = 48;

  public:
    // z is multiplied from the right. If it is empty, only the diagonal of h is of use in the end.
    SchurIteration(View<E> h, View<E> z)
        : h_(h), z_(z), size_(peak_of(h)), room_(2, std::max<Index>(h.rows, 2)) {}

    // False if it does not converge.
    bool run() {
        SweepBudget budget(h_.rows);
        for (Index last = h_.rows - 1, sweeps = 0; last > 0;) {
            const Index first = start_of_block(last, sweeps);
            if (last - first < 2) {
                if (first < last && !split(first)) {
                    return false;
                }
                last = first - 1;
                sweeps = 0;
                continue;
            }
            budget.spend();
            if (budget.is_exhausted()) {
                return false;
            }
            if (++sweeps > stalled_after && last - first < early_from) {
                if (!split_by_eigenvector(first, last)) {
                    return false;
                }
            } else if (sweeps % exceptional_every == 0) {
                sweep(first, last, {exceptional_shift(last, sweeps)});
            } else if (last - first < early_from) {
                const TwoByTwo<T> corner(h_.block(last - 1, last - 1, 2, 2));
                sweep(first, last,
                      corner.shifts(standard_form(h_(last, last)),
                                    last - first >= two_bulges_from ? 2 : 1));
            } else {
                deflate_and_sweep(first, last);
            }
        }
        standardise();
        return true;
    }

  private:
    [[nodiscard]] bool has_vectors() const { return z_.rows > 0; }

    // Among values that are equal but for rounding no shift helps, so a stalled search relaxes.
    [[nodiscard]] Index start_of_block(Index last, Index sweeps) const {
        const T share = eps * static_cast<T>(std::clamp<Index>(sweeps - 3, 1, patience + h_.rows));
        const T floor = (sweeps > patience ? share : eps * eps) * size_;
        for (Index k = last; k > 0; --k) {
            const T beside = peak(h_(k, k)) + peak(h_(k - 1, k - 1));
            if (peak(h_(k, k - 1)) <= std::max(floor, share * beside / 2)) {
                h_(k, k - 1) = E{};
                return k;
            }
        }
        return 0;
    }

    // The shifts of a cyclic matrix would never change. This one is off in a new direction each
    // time.
    [[nodiscard]] Complex exceptional_shift(Index last, Index sweeps) const {
        const double reach = peak(h_(last, last - 1)) + peak(h_(last - 1, last - 2));
        return standard_form(h_(last, last)) +
               std::polar(0.75 * reach, 1.0 * static_cast<double>(sweeps));
    }

    // The first column of the shift's polynomial, from differences, which do not cancel.
    void introduce(Index k, Complex shift, E (&x)[3]) const {
        const E real = from_real<E>(static_cast<T>(shift.real())), raw = h_(k, k) - real;
        const T imaginary = static_cast<T>(std::abs(shift.imag()));
        const T down = 1 / (peak(raw) + imaginary + peak(h_(k + 1, k)));
        const E d = raw * down, below = h_(k + 1, k) * down;
        const T axis = static_cast<T>(standard_form(d).imag()), height = imaginary * down;
        E square = d * (2 * d.w);
        square.w = (d.w * d.w) + ((height - axis) * (height + axis));
        x[0] = square.plus_product(h_(k, k + 1) * down, below);
        x[1] = (below * d).plus_product((h_(k + 1, k + 1) - real) * down, below);
        x[2] = h_(k + 2, k + 1) * down * below;
    }

    // Chases a bulge for each shift, three rows apart, through one window of the diagonal after
    // another. What lies outside a window gets all of its reflectors at once, which is far quicker.
    void sweep(Index first, Index last, const std::vector<Complex> &shifts) {
        const auto bulges = static_cast<Index>(shifts.size());
        const Index lag = 3 * (bulges - 1), steps = last - first + lag;
        const Index at_once = divide_up(steps, divide_up(steps, std::max<Index>(lag, 20)));
        for (Index time = 0; time < steps; time += at_once) {
            const Index end = std::min(time + at_once, steps);
            const Index top = first + std::max<Index>(time - lag, 0),
                        bottom = std::min(last, first + end + 1);
            reflectors_.clear();
            for (Index now = time; now < end; ++now) {
                for (Index bulge = 0; bulge < bulges; ++bulge) {
                    if (const Index k = first + now - (3 * bulge); k >= first && k < last) {
                        advance(k, {first, last - first + 1}, {top, bottom - top + 1},
                                shifts[bulge]);
                    }
                }
            }
            const Index height = bottom - top + 1, from = has_vectors() ? 0 : first;
            const Index right = (has_vectors() ? h_.columns : last + 1) - bottom - 1;
            reflect_strips<T>({h_.block(top, bottom + 1, height, right),
                               h_.block(from, top, top - from, height).H(),
                               z_.column_range(has_vectors() ? top : 0, height).H()},
                              reflectors_, top);
        }
    }

    void advance(Index k, Range block, Range window, Complex shift) {
        const Index last = block.first + block.count - 1;
        const int length = k + 1 < last ? 3 : 2;
        E x[3] = {};
        if (k == block.first) {
            introduce(k, shift, x);
        }
        for (int i = 0; k > block.first && i < length; ++i) {
            x[i] = std::exchange(h_(k + i, k - 1), E{});
        }
        const BulgeReflector<T> &p = reflectors_.emplace_back(k, length, x);
        if (k > block.first) {
            h_(k, k - 1) = x[0];
        }
        p.template apply<true>(&h_(k, k), h_.row_step, 1, window.first + window.count - k);
        p.template apply<false>(&h_(window.first, k), 1, h_.row_step,
                                std::min(k + 3, last) - window.first + 1);
    }

    // Makes the 2 x 2 block at k triangular, from one eigenvector.
    bool split(Index k) {
        const TwoByTwo<T> block(h_.block(k, k, 2, 2));
        const E phase =
            peak(block.vector(1)) > 0 ? entrywise::unit(block.vector(1)) : from_real<E>(1);
        rotate(k, block.vector(0) * phase.conjugate(), entrywise::modulus(block.vector(1)));
        return block.has_converged();
    }

    // Splits the first row off a block. Real shifts stall on badly scaled blocks whose eigenvalues
    // lie close together, as those of a stiff oscillator do. This costs more, but cannot stall.
    bool split_by_eigenvector(Index first, Index last) {
        const Index order = last - first + 1;
        const View<E> block = h_.block(first, first, order, order);
        const auto found = std::make_unique<AdjointSchur<T, early_from>>(block);
        const Matrix<E> spiked(order + 1, order + 1), v(order, order);
        set_zero<E>(spiked);
        copy(spiked.from(1, 1), block);
        for (int i = 0; i < order; ++i) {
            spiked(i + 1, 0) = found->vector(i);
        }
        set_identity<E>(v);
        put_back(spiked, v, order, first, first);
        h_(first + 1, first) = E{};
        return found->has_converged();
    }

    // Exchanges the standard values at k and k + 1. (x, 1) with a x - x d = -b is d's eigenvector.
    void swap(Index k) {
        const Complex a = standard_form(h_(k, k)), d = standard_form(h_(k + 1, k + 1));
        const E b = h_(k, k + 1);
        if (const double gap = std::abs(a - d); gap > std::numeric_limits<T>::min()) {
            const Complex first = -Complex(b.w, b.x) * (std::conj(a - d) / gap);
            const Complex second = -Complex(b.y, b.z) * (gap / (a - std::conj(d)));
            rotate(k, {T(first.real()), T(first.imag()), T(second.real()), T(second.imag())},
                   T(gap));
        }
    }

    // The similarity whose first column is along the eigenvector (top, bottom) of the block at k.
    // It leaves that block triangular, with standard values.
    void rotate(Index k, E top, T bottom) {
        const T length = std::hypot(entrywise::modulus(top), bottom);
        const E c = top * (1 / length), s = from_real<E>(bottom / length);
        E g[4] = {c, E{} - s, s, c.conjugate()};
        for (int j = 0; j < 2; ++j) {
            const E upper_image = (h_(k, k) * g[j]).plus_product(h_(k, k + 1), g[2 + j]);
            const E lower_image = (h_(k + 1, k) * g[j]).plus_product(h_(k + 1, k + 1), g[2 + j]);
            const E u = standardising(
                (g[j].conjugate() * upper_image).plus_product(g[2 + j].conjugate(), lower_image));
            g[j] = g[j] * u;
            g[2 + j] = g[2 + j] * u;
        }
        const View<E> turn{g, 2, 2, 2, 1};
        const View<E> rows = h_.block(k, k, 2, has_vectors() ? h_.columns - k : 2);
        copy(room_.column_range(0, rows.columns), rows);
        thin::multiply(rows, turn.H(), room_.column_range(0, rows.columns), Mode::assign);
        for (const View<E> &columns :
             {h_.block(0, k, k + 2, 2), z_.column_range(has_vectors() ? k : 0, 2)}) {
            const View<E> before{room_.data, columns.rows, 2, 2, 1};
            copy(before, columns);
            thin::multiply(columns, before, turn, Mode::assign);
        }
        h_(k + 1, k) = E{};
    }

    // Takes the Schur form of the last rows. The one entry that ties them to the rest becomes a
    // column, the spike, and each value with a negligible entry there is found. The others are
    // the next shifts.
    void deflate_and_sweep(Index first, Index last) {
        const Index order = std::clamp<Index>((last - first) / rows_a_window_row, least_window,
                                              most_window),
                    top = last - order + 1;
        const Matrix<E> spiked(order + 1, order + 1), v(order, order);
        const View<E> t = spiked.from(1, 1);
        set_zero<E>(spiked);
        copy(t, h_.block(top, top, order, order));
        set_identity<E>(v);
        SchurIteration window(t, v);
        if (!window.run()) {
            return;
        }
        const auto spike = [&](Index j) { return v(0, j).conjugate() * h_(top, top - 1); };
        Index left = order;
        for (Index settled = 0; settled < left;) {
            if (peak(spike(left - 1)) <= eps * std::max(peak(t(left - 1, left - 1)), eps * size_)) {
                --left;
                continue;
            }
            for (Index k = left - 2; k >= settled; --k) {
                window.swap(k);
            }
            ++settled;
        }
        std::vector<Complex> shifts;
        for (Index j = 0; j < std::min(left, order * 5 / 8); ++j) {
            shifts.push_back(standard_form(t(j, j)));
        }
        if (left < order) {
            for (Index j = 0; j < left; ++j) {
                spiked(j + 1, 0) = spike(j);
            }
            put_back(spiked, v, left, top, first);
            h_(top, top - 1) = spiked(1, 0);
        }
        const Index end = last - (order - left);
        const bool is_worth_another_look = 4 * (order - left) > order;
        for (size_t done = 0; !is_worth_another_look && done < shifts.size(); done += most_bulges) {
            const auto from = shifts.begin() + done;
            sweep(first, end, {from, from + std::min<size_t>(most_bulges, shifts.size() - done)});
        }
    }

    // Makes the `left` first rows of the window Hessenberg again, with its first basis vector along
    // the spike, and applies all of it to h and z.
    void put_back(View<E> spiked, View<E> v, Index left, Index top, Index first) const {
        const Index order = v.rows, end = top + order, from = has_vectors() ? 0 : first;
        const Matrix<E> q(left + 1, left + 1);
        hessenberg<E>(spiked.block(0, 0, left + 1, left + 1), q);
        const auto from_left = [](View<E> c, View<E> by) { multiply<E>(c, by.H(), copy_of(c)); };
        const auto from_right = [](View<E> c, View<E> by) { multiply<E>(c, copy_of(c), by); };
        from_left(spiked.block(1, left + 1, left, order - left), q.from(1, 1));
        from_right(v.column_range(0, left), q.from(1, 1));
        copy(h_.block(top, top, order, order), spiked.from(1, 1));
        from_right(h_.block(from, top, top - from, order), v);
        if (has_vectors()) {
            from_left(h_.block(top, end, order, h_.columns - end), v);
            from_right(z_.column_range(top, order), v);
        }
    }

    void standardise() const {
        const Index n = h_.rows;
        E *units = room_.data;
        for (Index k = 0; k < n; ++k) {
            units[k] = standardising(h_(k, k));
            const Complex value = standard_form(h_(k, k));
            h_(k, k) = {T(value.real()), T(value.imag()), 0, 0};
        }
        in_bands(z_.rows, n, [&](Index top, Index height) {
            for (Index i = top; i < top + height; ++i) {
                for (Index j = 0; j < n; ++j) {
                    z_(i, j) = z_(i, j) * units[j];
                    h_(i, j) = j > i ? units[i].conjugate() * h_(i, j) * units[j] : h_(i, j);
                }
            }
        });
    }

    View<E> h_, z_;
    T size_;
    Matrix<E> room_;
    std::vector<BulgeReflector<T>> reflectors_;
};

} // namespace quatreg
