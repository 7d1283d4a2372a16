kind: adida
