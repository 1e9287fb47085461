// Householder QR in place, plain and rank-revealing. R has a real diagonal of either sign.
#pragma once

#include "householder.hpp"
#include "lu.hpp"

#include <vector>

namespace quatreg {

template <class E> void qr(View<E> a, E *tau) {
    constexpr Index narrow = 8, widest_block = 64;
    const Index k = std::min(a.rows, a.columns);
    if (k <= narrow) {
        const Matrix<E> row(1, a.columns);
        for (Index j = 0; j < k; ++j) {
            tau[j] = reduce_first_column<E>(a.from(j, j), row);
        }
        return;
    }
    const Index width = std::clamp(k / 32 * 8, narrow, widest_block);
    const auto factor = [&](Index first, Index count) {
        const View<E> panel = a.from(first, first).column_range(0, count);
        qr(panel, tau + first);
        return first + count < a.columns ? std::make_unique<BlockReflector<E>>(panel, tau + first)
                                         : nullptr;
    };
    const auto update = [&](const auto &block, Index first, Index count) {
        if (count > 0) {
            block->apply(a.column_range(first, count), true);
        }
    };
    by_panels(k, a.columns, width, a.rows * a.columns >= entries_worth_a_thread, factor, update);
}

// A[:, order] = Q R, where no diagonal entry of R is much smaller than a column after it.
//
// Classical pivoting looks at every column before each step, so half of its work is outside
// products. Here a panel takes the longest columns that are left, and is reduced by narrower panels
// that choose among those alone. It ends early once they have shrunk far below what the others
// might still be.
template <class E> class PivotedQR {
    using N = Number<E>;
    static constexpr Index widest_panel = 64, inner_panel = 16;
    // These shares are of squared lengths. A pivot is at least 1/16 as long as the longest column,
    // and a column that is half as long as the best on offer keeps its place, which saves most
    // swaps.
    static constexpr N least_share = 1.0 / 256, share_to_stay = 1.0 / 4;
    // Lengths are updated by subtraction until the rounding could disturb those comparisons.
    static constexpr N trusted_share = 1000 * std::numeric_limits<N>::epsilon() / least_share;

  public:
    PivotedQR(View<E> a, E *tau, Order order)
        : a_(a), tau_(tau), order_(order), squares_(a.columns), row_(1, inner_panel) {}

    void run() {
        const Index k = std::min(a_.rows, a_.columns);
        const Index width = std::clamp(k / 64 * 16, inner_panel, widest_panel);
        std::iota(order_, order_ + a_.columns, 0);
        N measured = std::numeric_limits<N>::infinity();
        for (Index j = 0; j < k;) {
            if (j == 0 || longest(j, a_.columns) < trusted_share * measured) {
                measure_columns(j);
                measured = longest(j, a_.columns);
                if (j == 0) {
                    first_squares_ = squares_;
                } else if (is_spent(j)) {
                    set_zero(a_.from(j, j));
                    std::fill(tau_ + j, tau_ + k, E{});
                    return;
                }
            }
            least_ = least_share * longest(j, a_.columns);
            j = reduce_panel(j, width, a_.columns);
        }
    }

  private:
    [[nodiscard]] N longest(Index first, Index end) const {
        return *std::max_element(squares_.begin() + first, squares_.begin() + end);
    }

    // Whether less is left of each column than its own rounding, as in a picture of flat blocks.
    [[nodiscard]] bool is_spent(Index first) const {
        constexpr N share = std::numeric_limits<N>::epsilon() / 4;
        for (Index j = first; j < a_.columns; ++j) {
            const N negligible = share * share * first_squares_[order_[j]];
            if (!(squares_[j] < negligible) && !is_zero(a_.block(first, j, a_.rows - first, 1))) {
                return false;
            }
        }
        return true;
    }

    void measure_columns(Index j) {
        std::fill(squares_.begin() + j, squares_.end(), 0);
        add_squares(a_.from(j, j), j, 1);
    }

    void add_squares(View<E> block, Index first_column, N sign) {
        for (Index i = 0; i < block.rows; ++i) {
            for (Index c = 0; c < block.columns; ++c) {
                squares_[first_column + c] += sign * block(i, c).squared();
            }
        }
    }

    // Fills the places from `first` to `stop` with long columns from those up to `end`.
    void bring_forward(Index first, Index stop, Index end) {
        std::vector<std::pair<Index, Index>> swaps;
        for (Index j = first; j < stop; ++j) {
            const Index best =
                std::max_element(&squares_[j], &squares_[j] + (end - j)) - squares_.data();
            if (best != j && squares_[j] < std::max(share_to_stay * squares_[best], least_)) {
                std::swap(squares_[j], squares_[best]);
                std::swap(order_[j], order_[best]);
                swaps.emplace_back(j, best);
            }
        }
        for (Index i = 0; !swaps.empty() && i < a_.rows; ++i) {
            for (const auto &[here, there] : swaps) {
                std::swap(a_(i, here), a_(i, there));
            }
        }
    }

    // Reduces up to `width` columns, chosen from `first` to `end`, and brings the others of those
    // up to date. It returns the first column that is not reduced.
    Index reduce_panel(Index first, Index width, Index end) {
        const Index stop = std::min(first + width, end);
        bring_forward(first, stop, end);
        Index j = first;
        if (width == 1) {
            tau_[j] = reduce_first_column<E>(a_.block(j, j, a_.rows - j, end - j), row_);
            ++j;
        } else {
            do {
                j = reduce_panel(j, width > inner_panel ? inner_panel : 1, stop);
            } while (j < std::min(stop, a_.rows) && longest(j, stop) >= least_);
            const View<E> rest = a_.block(first, first, a_.rows - first, end - first);
            if (stop < end) {
                BlockReflector<E>(rest.column_range(0, j - first), tau_ + first)
                    .apply(rest.from(0, stop - first), true);
            }
        }
        add_squares(a_.block(first, stop, j - first, end - stop), stop, -1);
        return j;
    }

    View<E> a_;
    E *tau_;
    Order order_;
    std::vector<N> squares_; // of the columns' lengths, below the rows that are done
    std::vector<N> first_squares_;
    N least_ = 0; // the least square that a pivot of this panel may have
    Matrix<E> row_;
};

// The thin factors from what `qr` has left, with the diagonal of r made positive. q may be empty.
template <class E> void unpack_qr(View<E> q, View<E> r, View<E> packed, const E *tau) {
    const Index k = r.rows;
    set_identity(q);
    copy_upper_triangle(r, packed);
    for (Index i = 0; i < k; ++i) {
        const View<E> row = r.block(i, i, 1, r.columns - i);
        if (row(0, 0).w < 0) {
            scale(row, -1);
            scale(q.block(i, i, q.columns > 0 ? 1 : 0, 1), -1);
        }
    }
    if (q.columns > 0) {
        reflect(packed.column_range(0, k), tau, q, Reflection::q_on_upper_triangle);
    }
}

} // namespace quatreg
