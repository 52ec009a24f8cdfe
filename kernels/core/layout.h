// Array layouts and flag bits, as in backends/interface.py and backends/flags.py.
#pragma once

namespace thermopiv {

constexpr int kPad = 4;  // px of zeros round a prepared image

enum PeakChannel { kU, kV, kSecondU, kSecondV, kHeight, kRatio, kSignificance, kPeakChannels };

constexpr int kPlaneExtras = 8;  // a WindowSums, after each plane that is handed out

enum Flag { kMasked = 1, kNoSignal = 2, kOutlier = 4, kReplaced = 8 };

}  // namespace thermopiv
