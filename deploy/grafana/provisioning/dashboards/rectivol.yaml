apiVersion: 1
providers:
  - name: rectivol
    type: file
    options:
      path: /etc/dashboards
