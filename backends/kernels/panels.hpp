// The loop of LU, QR and Cholesky over panels. Factoring a panel is slow and hard to share, so the
// next one is factored while the rest of the matrix is still being updated.
#pragma once

#include "product.hpp"

#include <optional>

namespace quatreg {

// Panels of this width make updates that are as deep as a packed block, or half of that.
inline Index panel_width(Index order) {
    return order < 5 * eight::block_rows ? eight::block_rows / 2 : eight::block_rows;
}

// `factor(first, count)` factors those columns, and returns what `update(factored, first, count)`
// needs to bring later ones up to date. The first `steps` columns are factored.
template <class Factor, class Update>
void by_panels(Index steps, Index columns, Index width, bool worth_sharing, const Factor &factor,
               const Update &update) {
    auto factored = factor(0, std::min(width, steps));
    Index first = std::min(width, steps);
    while (first < steps) {
        const Index count = std::min(width, steps - first), rest = first + count;
        std::optional<decltype(factored)> next;
        side_by_side(
            worth_sharing && rest < columns,
            [&] {
                update(factored, first, count);
                next.emplace(factor(first, count));
            },
            [&] { update(factored, rest, columns - rest); });
        factored = std::move(*next); // NOLINT(bugprone-unchecked-optional-access)
        first = rest;
    }
    update(factored, first, columns - first);
}

// Consecutive rows or columns.
struct Range {
    Index first, count;
};

} // namespace quatreg
