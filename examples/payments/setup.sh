#!/bin/sh
# Admits four firms to a new network, and puts the rules for currencies and escrows. It writes their keys
# and identities in the current folder, where the examples look for them.
set -eu
admin=${1:?give the key file of the admin, such as kauri-dev/admin.key}
# Each firm may pay anyone, and read only its own balances.
for firm in bank alder birch cedar; do
	kauri account create $firm --protected --write cash/ --read-key cash/NZD/$firm --read-key cash/AUD/$firm \
		--read cash/NZD/escrows/ --read cash/AUD/escrows/ --prefix orders/ --prefix escrows/ --key "$admin" \
		--public-key "$(kauri keygen --key $firm.key)" --recipient "$(kauri keygen --identity $firm.identity)"
done
for rule in "$(dirname "$0")"/rules/*.json; do
	kauri rule put "$rule" --key "$admin"
done
