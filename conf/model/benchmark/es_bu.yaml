kind: es_bu
