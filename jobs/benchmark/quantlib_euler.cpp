// Prints the seconds that QuantLib's evolver takes for one path of 40 quarterly forwards on 4 factors.
#include <ql/models/marketmodels/browniangenerators/mtbrowniangenerator.hpp>
#include <ql/models/marketmodels/correlations/expcorrelations.hpp>
#include <ql/models/marketmodels/driftcomputation/lmmdriftcalculator.hpp>
#include <ql/models/marketmodels/evolutiondescription.hpp>
#include <ql/models/marketmodels/evolvers/lognormalfwdrateeuler.hpp>
#include <ql/models/marketmodels/models/flatvol.hpp>

#include <chrono>
#include <iostream>

int main() {
    using namespace QuantLib;
    const Size live = 39, paths = 20000;  // the first of the 40 has fixed
    std::vector<Time> times;
    for (Size i = 1; i <= live + 1; ++i) times.push_back(0.25 * i);
    EvolutionDescription evolution(times);
    auto correlation = ext::make_shared<ExponentialForwardCorrelation>(times, 0.0, 0.2);
    auto model = ext::make_shared<FlatVol>(std::vector<Volatility>(live, 0.2), correlation, evolution, 4,
                                           std::vector<Rate>(live, 0.03), std::vector<Spread>(live, 0.0));
    LogNormalFwdRateEuler evolver(model, MTBrownianGeneratorFactory(1), moneyMarketMeasure(evolution));

    double least = 1e9, sum = 0;
    for (int repeat = 0; repeat < 3; ++repeat) {
        auto began = std::chrono::steady_clock::now();
        for (Size path = 0; path < paths; ++path) {
            evolver.startNewPath();
            for (Size step = 0; step < live; ++step) evolver.advanceStep();
            sum += evolver.currentState().forwardRates().back();
        }
        least = std::min(least, std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
    }
    std::cout << least / paths << " " << sum / (3 * paths) << "\n";
}
