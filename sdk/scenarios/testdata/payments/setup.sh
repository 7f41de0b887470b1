#!/bin/sh
# Admits three organisations to a new network, and puts the money rule. It writes their keys
# in the current folder, where the examples look for them.
set -eu
admin=${1:?give the key file of the admin, such as kauri-dev/admin.key}
# Each firm may pay anyone, and read only its own balance. The bank keeps the books, so it reads them all.
kauri account create bank --protected --prefix balance/ --public-key "$(kauri keygen --key bank.key)" --key "$admin"
for firm in alder birch; do
	kauri account create $firm --protected --write balance/ --read-key balance/$firm --public-key "$(kauri keygen --key $firm.key)" --key "$admin"
done
kauri rule put "$(dirname "$0")/../../../../examples/payments/money.json" --key "$admin"
