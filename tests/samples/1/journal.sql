-- A journal of format 1. Every later release must open it, so it is never edited.
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE missions (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        digest TEXT NOT NULL,
        report BLOB NOT NULL,
        ended INTEGER NOT NULL,
        flags BLOB NOT NULL
    );
INSERT INTO "missions" VALUES(1,'m1','6f780db88d0a2085',CAST('{"id":"m1","name":"hopeless","state":"failed","reason":"could not reach \"flying\": no macro turns on \"flying\""}' AS BLOB),1,CAST('[]' AS BLOB));
INSERT INTO "missions" VALUES(2,'m2','fd4dbf866bb2886d',CAST('{"id":"m2","name":"patrol","state":"paused","reason":""}' AS BLOB),0,CAST('["begun"]' AS BLOB));
INSERT INTO "missions" VALUES(3,'m3','69933738f5e4da63',CAST('{"id":"m3","name":"rest","state":"queued","reason":""}' AS BLOB),0,CAST('[]' AS BLOB));
CREATE TABLE orders (mission TEXT PRIMARY KEY, body BLOB NOT NULL);
INSERT INTO "orders" VALUES('m2',CAST('{"id":"m2","name":"patrol","plan":{"kind":"and","name":"patrol","during":[["battery_low",false]],"children":[{"effects":[["begun",true],["done",false]]},{"children":[{"final":[["at dock",true],["path_to desk",true]]}],"max_retries":2},{"kind":"action","children":[{"kind":"do","operator":"wait","arguments":{"duration_s":20.0}},{"kind":"do","operator":"wait","arguments":{"duration_s":99.0}}],"until":"first"},{"initial":[["begun",true]],"final":[["at desk",true]]}]},"seed":0,"max_picks":30}' AS BLOB));
INSERT INTO "orders" VALUES('m3',CAST('{"id":"m3","name":"rest","plan":{"kind":"do","name":"rest","operator":"wait","arguments":{"duration_s":1.0}},"seed":0,"max_picks":30}' AS BLOB));
CREATE TABLE robot (one INTEGER PRIMARY KEY CHECK (one = 1), body BLOB NOT NULL);
INSERT INTO "robot" VALUES(1,CAST('{"stopped":true,"pose":[1.0,1.0,0.0],"moving":false,"frame":"map.yaml 1.0 1.0 0.0"}' AS BLOB));
CREATE TABLE steps (
        mission TEXT, step INTEGER, body BLOB NOT NULL, PRIMARY KEY (mission, step)
    ) WITHOUT ROWID;
INSERT INTO "steps" VALUES('m2',0,CAST('{"id":0,"state":"running","turn":0}' AS BLOB));
INSERT INTO "steps" VALUES('m2',1,CAST('{"id":1,"state":"succeeded","turn":0}' AS BLOB));
INSERT INTO "steps" VALUES('m2',2,CAST('{"id":2,"state":"succeeded","turn":1}' AS BLOB));
INSERT INTO "steps" VALUES('m2',3,CAST('{"id":3,"state":"succeeded","turn":0}' AS BLOB));
INSERT INTO "steps" VALUES('m2',4,CAST('{"id":4,"state":"running","turn":2}' AS BLOB));
INSERT INTO "steps" VALUES('m2',5,CAST('{"id":5,"state":"running","turn":0,"progress":{"waited_s":11.0}}' AS BLOB));
INSERT INTO "steps" VALUES('m2',6,CAST('{"id":6,"state":"running","turn":1,"progress":{"waited_s":11.0}}' AS BLOB));
INSERT INTO "steps" VALUES('m2',8,CAST('{"id":8,"state":"succeeded","turn":0,"graft":[3,{"node":{"kind":"do","name":"plan_path desk","final":[["path_to desk",true]],"operator":"plan_path","arguments":{"place":"desk"}},"reason":"meets \"path_to desk\"","aimed":true}]}' AS BLOB));
COMMIT;
