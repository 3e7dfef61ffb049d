"""Three simulated sites on one control channel, with clocks 50 ppm apart."""

from tests.support.air.world import GROUP, make_directory, make_settings
from tsc.sim.air.time_shared import PATIENT, SharedAir
from tsc.sim.runs.scenario import Traffic
from tsc.sim.runs.users import Users

CODES = [0x3201, 0x3209, 0x3211]


def three_sites(step, seed=1, lag=0):
    """They have had time to get into step."""
    air = SharedAir()
    sharing = {"sites": CODES, "step": step} | ({"listen_port": 9} if step == "listening" else {})
    for place, code in enumerate(CODES):
        settings = make_settings(4, site={"system_code": code}, time_shared=sharing)
        started_at = -(0.77 * place + 0.31 * seed)
        air.add(settings, make_directory(), ppm=50 * (place - 1), started_at=started_at, lag=lag, seed=seed + place)
    air.run(20)
    return air


def offer_traffic(air, calls_per_hour, radios=20):
    """Each radio makes so many calls, and half as many each of status and short data messages."""
    requests, users = [], []
    traffic = Traffic(
        calls_per_hour=calls_per_hour,
        call_s=15,
        status_per_hour=calls_per_hour / 2,
        short_data_per_hour=calls_per_hour / 2,
        codewords=4,
        emergency_interval_s=300,
    )
    for site in air.sites:
        units = site.add_radios(radios, groups=[GROUP], parameters=PATIENT)
        seed = site.rng.randrange(1000)
        users.append(Users(site, units, traffic, seed, lambda kind, request: request and requests.append(request)))
    air.run(5)
    for each in users:
        each.start()
    return requests, users
