#include "product.hpp"

namespace quatreg {

using Singles = View<Quaternion<float>>;
using Doubles = View<Quaternion<double>>;

template void thin::multiply(Singles, Singles, Singles, Mode);
template void thin::multiply(Doubles, Doubles, Doubles, Mode);
template void multiply(Singles, Singles, Singles, Mode, bool);
template void multiply(Doubles, Doubles, Doubles, Mode, bool);

} // namespace quatreg
