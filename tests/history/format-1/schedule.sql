BEGIN TRANSACTION;
CREATE TABLE slots (plc TEXT NOT NULL, slot REAL NOT NULL, PRIMARY KEY (plc, slot));
INSERT INTO "slots" VALUES('opc.tcp://127.0.0.1:4840/simulation | nsu=urn:plc-autotune:simulation;s=TIC-101.manual_output | nsu=urn:plc-autotune:simulation;s=TIC-101.p | nsu=urn:plc-autotune:simulation;s=TIC-101.i',1.79786042327983808511e+09);
CREATE TABLE standings (plc TEXT PRIMARY KEY, standing TEXT NOT NULL);
INSERT INTO "standings" VALUES('opc.tcp://127.0.0.1:4840/simulation | nsu=urn:plc-autotune:simulation;s=TIC-101.manual_output | nsu=urn:plc-autotune:simulation;s=TIC-101.p | nsu=urn:plc-autotune:simulation;s=TIC-101.i','{"plc":"opc.tcp://127.0.0.1:4840/simulation | nsu=urn:plc-autotune:simulation;s=TIC-101.manual_output | nsu=urn:plc-autotune:simulation;s=TIC-101.p | nsu=urn:plc-autotune:simulation;s=TIC-101.i","loop":"TIC-101","failures":1,"parked":"It failed: No response.","tested":"2026-12-21T13:40:23.279838Z","slot":"2026-12-21T13:40:23.279838Z","skipped":null,"suspect":false}');
COMMIT;
PRAGMA user_version = 1;
