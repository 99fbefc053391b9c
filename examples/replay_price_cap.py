"""What did the price cap save, and what would a lower threshold have saved?"""

from pathlib import Path

import swem

prices = Path(__file__).parent / "emc" / "usep-synthetic.csv"

replay = swem.replay_price_cap(prices)
print(replay.episodes)
replay.report().write_html("price-cap.html")

for threshold in (500, 400, 300):
    episodes = swem.replay_price_cap(prices, threshold=threshold).episodes
    periods, saving = episodes["periods"].sum(), episodes["saving"].sum()
    print(f"A threshold of {threshold} $/MWh caps {periods} periods and saves ${saving:,.0f}")
