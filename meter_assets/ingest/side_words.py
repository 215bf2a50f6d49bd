"""The words that the small tables may use, without spaces or accents, and what each means."""

ROLES = {
    "consumer": "consumer customer verbraucher verbruiker consommateur consumidor",
    "collector": "collector kollektor collecteur colector",
}

NO_ACCESS = "no_access"  # nobody saw the meter, so it is neither a find nor a clear
OUTCOMES = {
    "theft": """theft fraud stolen stealing tamper tampered tampering metertampered tamperedmeter metertampering bypass
        bypassed meterbypassed shunt magnet hooking directhooking directconnection illegalconnection abstraction
        diversion diebstahl manipuliert manipulation diefstal fraude vol robo hurto furto frode""",
    "fault": """fault faulty faultymeter meterfault meterfaulty defect defective defectivemeter broken burnt stuck
        stopped deadmeter malfunction defekt storing defaut panne averia guasto""",
    "clear": """clear cleared clean ok okay allok meterok normal fine honest nothing nothingwrong nff noissue noissues
        noproblem noirregularity noirregularities noanomaly notheft nofraud notamper notampering nottampered nobypass
        nofault notfaulty nodefect notheftorfault ohnebefund inordnung geenafwijking ras sinanomalia regolare""",
    NO_ACCESS: """noaccess notaccessible inaccessible accessdenied accessrefused refused refusedaccess refusedentry
        noentry unabletoaccess couldnotaccess nothome notathome nobodyhome noonehome noanswer locked doorlocked
        gatelocked premiseslocked meternotfound notvisited notinspected cancelled canceled aborted inconclusive
        keinzugang nichtangetroffen geentoegang pasdacces absent sinacceso ausente assente""",
}
OUTCOME_ENDINGS = ("", "found", "confirmed", "detected")  # as in "no theft found"

EVENTS = {
    "move": "move moved movein moveout movedin movedout newoccupant newtenant changeoftenancy umzug einzug auszug",
    "vacant": "vacant vacancy empty unoccupied void leerstand",
    "meter_exchange": "meterexchange meterchange meterswap meterreplacement meterreplaced newmeter zahlerwechsel",
    "solar": "solar pv solarpv solarpanels photovoltaic photovoltaik",
    "battery": "battery homebattery batterystorage batterie speicher",
    "ev": "ev evcharger electricvehicle electriccar wallbox",
    "heating": "heating heatpump newheating heizung warmepumpe",
    "tariff": "tariff tariffchange newtariff ratechange tarif tarifwechsel",
    "outage": "outage powercut poweroutage blackout stromausfall",
    "tamper_alarm": "tamperalarm tamper tamperalert coveropen coveropened magnetictamper",
}
