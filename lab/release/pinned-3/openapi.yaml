openapi: 3.0.3
info:
  title: Kauri
  version: "3"
  license: {name: Apache-2.0}
  description: |-
    A Byzantine-fault-tolerant key-value ledger. Any replica serves every route.

    Reads are linearizable unless they ask for less. Errors are RFC 9457 `application/problem+json`, with a stable `code` and a `detail` that says what to do. Hashes and ids are lower-case hex, and times are RFC 3339.

    A closed network wants a credential on every `/v1` route. It is a bearer token that an admin issued, a bearer token that is self-signed or from single sign-on, which only reads, or a signed transaction.

    A JSON body is UTF-8, or UTF-16 with a byte-order mark, and may be compressed if it has `Content-Encoding: gzip`. A mark on UTF-8, CRLF, and the letter case of field and op names change nothing. A null field counts as absent, unless it is the value to store or test. An unknown or repeated field or query parameter is refused, and so is an empty nonce, precondition, height, time or timeout. A write is refused if it has a header that the replica would not honour, such as `Content-Range`, `If-Unmodified-Since` without `If-Match`, or `If-Match` on a `POST`. It takes no multipart body.

    Every reply has `Cache-Control: no-store`, and repeats the request's `Kauri-Request-Id` of up to 64 bytes. Behind a proxy, `Location` starts with `X-Forwarded-Prefix`, and a `Basic`, `Digest`, `Negotiate` or `NTLM` login is ignored.
servers: [{url: .}]
security: [{}, {bearer: []}]
tags:
  - {name: Transactions, description: Atomic changes to many keys.}
  - {name: Keys, description: "Values, their past, and their changes."}
  - {name: Blocks, description: The order in which transactions ran.}
  - {name: Proofs, description: Claims that anyone can check from the genesis file alone.}
  - {name: Administration, description: Who may use the network and who runs it.}
  - {name: Replica, description: One replica's own view.}
  - {name: Development, description: Only under kauri dev.}

paths:
  /v1/transactions:
    post:
      operationId: submitTransaction
      tags: [Transactions]
      summary: Submit a transaction
      description: |-
        All of it happens, or none. Conditions are tested first, and then ops run in order. The reply waits for the commit.

        The body is read as JSON whatever its `Content-Type`. A signed transaction needs no other credential.
      parameters:
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/force"}
        - {name: dry_run, in: query, description: "Gives the outcome that the transaction would have now, and orders nothing. It needs protocol 2. Keys sign a dry run under the tag `kauri/dry-run/v1`, and a real signature is refused. A signature of all zeros is assumed to hold, if the bearer may read every key.", schema: {type: boolean, default: false}}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Submission"}}}}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "409": {$ref: "#/components/responses/Failed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/OutcomeUnknown"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/transactions/batch:
    post:
      operationId: submitBatch
      tags: [Transactions]
      summary: Submit many transactions
      description: |-
        Each has its own receipt and `state`. They may run in any order. Nonces go in the items, and `Idempotency-Key` is refused.
      parameters:
        - {$ref: "#/components/parameters/force"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Batch"}}}}
      responses:
        "200":
          description: A receipt for each transaction, in the same order.
          content: {application/json: {schema: {$ref: "#/components/schemas/BatchReceipts"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/batches:
    post:
      operationId: submitSignedBatch
      tags: [Transactions]
      summary: Submit many transactions under one signature
      description: Each has its own receipt and `state`, as if it had been signed alone. The signature is the only credential that it needs. It needs protocol 3.
      security: []
      parameters:
        - {$ref: "#/components/parameters/force"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SignedBatch"}}}}
      responses:
        "200":
          description: A receipt for each payload, in the same order.
          content: {application/json: {schema: {$ref: "#/components/schemas/BatchReceipts"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/transactions/{id}:
    get:
      operationId: getTransaction
      tags: [Transactions]
      summary: Read a transaction's outcome
      description: |-
        A caller sees the transactions that it sent or signed, and those all of whose keys it may read. Any other gets the same 404 as one that was never ordered. A 404 does not mean that the transaction will never commit.

        On a closed network, only the sender and admins see `pending` and `rejected`. A rejected transaction has not used its nonce, and a copy that went to another replica has its own outcome. A replica remembers about the latest 100,000 rejections, until it stops.

        Once a block is pruned, the replica no longer knows whose its receipts are. A caller that may not read every key then needs `nonce` for its own, and its 404s have `lowest_height` without that.
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {name: nonce, in: query, description: "The transaction's nonce, which shows that the id is the caller's own.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The receipt and the transaction. The replica that accepted it says `pending` until it is ordered, or `rejected` if its block turned it away.
          content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/transactions/{id}/proof:
    get:
      operationId: proveTransaction
      tags: [Proofs]
      summary: Prove a transaction's outcome
      parameters:
        - {$ref: "#/components/parameters/id"}
        - {$ref: "#/components/parameters/attestResults"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/kv:
    get:
      operationId: listKeys
      tags: [Keys]
      summary: List keys, or read one by ?key=
      description: |-
        Keys come in byte order or its reverse, and all pages show one height. An account sees the part of the selection that it may read.
        A cursor works only with the `prefix`, `start`, `end`, `order` and `at` of its first page.
        A list that is still reading when its `timeout` passes gets 429.

        With `key`, this is `GET /v1/kv/{key}`.
      parameters:
        - {$ref: "#/components/parameters/prefix"}
        - {$ref: "#/components/parameters/start"}
        - {$ref: "#/components/parameters/end"}
        - {$ref: "#/components/parameters/order"}
        - {$ref: "#/components/parameters/values"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/raw"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A page or, with `key`, an item or its raw value.
          content:
            application/json: {schema: {anyOf: [{$ref: "#/components/schemas/KeyPage"}, {$ref: "#/components/schemas/Item"}, {$ref: "#/components/schemas/Value"}]}}
            application/octet-stream: {schema: {type: string, format: binary}}
        "304":
          description: The key still has that version.
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}
    put:
      operationId: putKeyByQuery
      tags: [Keys]
      summary: Write the key in ?key=
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {$ref: "#/components/requestBodies/Value"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "409": {$ref: "#/components/responses/Failed"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/OutcomeUnknown"}
        default: {$ref: "#/components/responses/Refused"}
    delete:
      operationId: deleteKeyByQuery
      tags: [Keys]
      summary: Delete the key in ?key=
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "409": {$ref: "#/components/responses/Failed"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/OutcomeUnknown"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/kv/{key}:
    get:
      operationId: getKey
      tags: [Keys]
      summary: Read a key
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/raw"}
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The item or, with `raw`, the value alone.
          headers: {ETag: {description: The version in quotes., schema: {type: string}}}
          content:
            application/json: {schema: {anyOf: [{$ref: "#/components/schemas/Item"}, {$ref: "#/components/schemas/Value"}]}}
            application/octet-stream: {schema: {type: string, format: binary}}
        "304":
          description: The key still has that version.
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}
    put:
      operationId: putKey
      tags: [Keys]
      summary: Write a key
      description: |-
        The body is the value: JSON if its `Content-Type` says so, and otherwise bytes that are never transcoded.
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      requestBody: {$ref: "#/components/requestBodies/Value"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "409": {$ref: "#/components/responses/Failed"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/OutcomeUnknown"}
        default: {$ref: "#/components/responses/Refused"}
    delete:
      operationId: deleteKey
      tags: [Keys]
      summary: Delete a key
      description: |-
        Deleting a key that does not exist succeeds.
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/Idempotency-Key"}
        - {$ref: "#/components/parameters/If-Match"}
        - {$ref: "#/components/parameters/If-None-Match"}
        - {$ref: "#/components/parameters/commitTimeout"}
        - {$ref: "#/components/parameters/wait"}
      responses:
        "200": {$ref: "#/components/responses/Committed"}
        "202": {$ref: "#/components/responses/Accepted"}
        "409": {$ref: "#/components/responses/Failed"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        "504": {$ref: "#/components/responses/OutcomeUnknown"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/reads:
    post:
      operationId: readKeys
      tags: [Keys]
      summary: Read many keys at one height
      description: |-
        It changes nothing. It gets 403 unless the caller may read each key that it names.
      parameters:
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}
      responses:
        "200":
          description: An item or null for each key, in order.
          content: {application/json: {schema: {$ref: "#/components/schemas/Reading"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/history:
    get:
      operationId: getHistoryByQuery
      tags: [Keys]
      summary: List the past of the key in ?key=
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/before"}
        - {$ref: "#/components/parameters/since"}
        - {$ref: "#/components/parameters/until"}
        - {$ref: "#/components/parameters/historyOrder"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Values and deletions, newest first unless `order` is `asc`.
          content: {application/json: {schema: {$ref: "#/components/schemas/HistoryPage"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/history/{key}:
    get:
      operationId: getHistory
      tags: [Keys]
      summary: List a key's past
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/before"}
        - {$ref: "#/components/parameters/since"}
        - {$ref: "#/components/parameters/until"}
        - {$ref: "#/components/parameters/historyOrder"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Values and deletions, newest first unless `order` is `asc`.
          content: {application/json: {schema: {$ref: "#/components/schemas/HistoryPage"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/sealed:
    get:
      operationId: getBodyByQuery
      tags: [Keys]
      summary: Fetch the body of the sealed value of the key in ?key=
      description: Only the value's readers get it. Check its SHA-256 against the item's `sealed.sha256` and, once it is open, its `chain`, `key` and `account`.
      parameters:
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/version"}
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: An age file.
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/sealed/{key}:
    get:
      operationId: getBody
      tags: [Keys]
      summary: Fetch a sealed value's body
      description: Only the value's readers get it. Check its SHA-256 against the item's `sealed.sha256` and, once it is open, its `chain`, `key` and `account`.
      parameters:
        - {$ref: "#/components/parameters/keyInPath"}
        - {$ref: "#/components/parameters/key"}
        - {$ref: "#/components/parameters/version"}
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: An age file.
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Gone"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/events:
    get:
      operationId: streamEvents
      tags: [Keys]
      summary: Follow changes
      description: |-
        Server-sent events, read from storage: a slow reader falls behind and misses nothing. `Last-Event-ID` resumes at any replica, with no gap and no repeat.

        `transaction` has the version as its id, and a TransactionEvent. Only transactions that changed a readable key under the prefix are sent.

        `progress` comes first, and then at least every 5 s, with a ProgressEvent. Its id is the last version that the stream has passed.

        `block` has a Header, and comes before the block's transactions. `tree` has a Tree, and comes first and at each change. Neither has an id, so either may repeat after a resume.

        A position past the latest version gets `future_height`, and an `after_block` of another history gets `block_not_found`. A replica says so only once a quorum has confirmed that it is up to date, and otherwise answers `no_quorum`.

        `error` has an ErrorEvent, and ends the stream, as when its token is revoked. Its code is `rights_changed` if the account has gained or lost the right to read keys under the prefix. A request with `Last-Event-ID` or `after_block` gets 403 with that code if that has happened since its position. One with `from` alone is a new stream, of what the account may read now.
      parameters:
        - {$ref: "#/components/parameters/prefix"}
        - {name: from, in: query, description: "The first version wanted. The default is the next to commit.", schema: {$ref: "#/components/schemas/Count"}}
        - {name: after_block, in: query, description: "The `block` of the last event seen. The stream is refused unless the ledger holds that block.", schema: {$ref: "#/components/schemas/Hash"}}
        - {name: types, in: query, description: "Adds `block` and `tree` events, separated by a comma.", schema: {type: string}}
        - {name: transactions, in: query, description: "`false` leaves out `transaction` events.", schema: {type: boolean, default: true}}
        - {name: Last-Event-ID, in: header, description: "The id of the last event seen. It overrides `from`.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: An endless stream.
          content:
            text/event-stream:
              schema: {type: string}
              example: |
                event: transaction
                id: 341
                data: {"id":"5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71","version":341,"height":12,"time":"2030-01-31T12:00:00.123456Z","account":"acme","changes":[{"key":"balance/a","value":"87.5"}]}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/blocks:
    get:
      operationId: listBlocks
      tags: [Blocks]
      summary: List block headers
      parameters:
        - {name: from, in: query, description: "The first height. The default is 0.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Headers, oldest first.
          content: {application/json: {schema: {$ref: "#/components/schemas/HeaderPage"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/blocks/{block}:
    get:
      operationId: getBlock
      tags: [Blocks]
      summary: Read a block
      parameters:
        - {name: block, in: path, required: true, description: "A height, a hash, or `latest`. Genesis is height 0.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The block, with the transactions that the caller may see.
          content: {application/json: {schema: {$ref: "#/components/schemas/Block"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/genesis:
    get:
      operationId: getGenesis
      tags: [Proofs]
      summary: Get the genesis file
      description: Its hash is the chain's id, so a client that knows the id can check it.
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: The content of `genesis.json`.
          content: {application/json: {schema: {type: object, additionalProperties: true}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs:
    get:
      operationId: proveKey
      tags: [Proofs]
      summary: Prove a key's value or its absence, or a page of a list
      description: |-
        Without `key`, it takes the parameters of `GET /v1/kv`, and proves that the page leaves out no key that the account may read.
      parameters:
        - {name: key, in: query, description: "The key.", schema: {$ref: "#/components/schemas/Key"}}
        - {$ref: "#/components/parameters/prefix"}
        - {$ref: "#/components/parameters/start"}
        - {$ref: "#/components/parameters/end"}
        - {$ref: "#/components/parameters/order"}
        - {$ref: "#/components/parameters/values"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/reads:
    post:
      operationId: proveKeys
      tags: [Proofs]
      summary: Prove many keys at one height
      parameters:
        - {$ref: "#/components/parameters/height"}
        - {$ref: "#/components/parameters/at"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/receipts:
    post:
      operationId: proveReceipts
      tags: [Proofs]
      summary: Prove the outcomes of many transactions
      description: |-
        A transaction that is left out of the answer may still commit.
      parameters:
        - {$ref: "#/components/parameters/attestResults"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TransactionNames"}}}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/history:
    get:
      operationId: proveHistory
      tags: [Proofs]
      summary: Prove a page of a key's past
      description: The last page needs enough validators that keep every block, since one that has pruned cannot say that the history is complete.
      parameters:
        - {name: key, in: query, required: true, description: "The key.", schema: {$ref: "#/components/schemas/Key"}}
        - {$ref: "#/components/parameters/before"}
        - {$ref: "#/components/parameters/since"}
        - {$ref: "#/components/parameters/until"}
        - {$ref: "#/components/parameters/historyOrder"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/changes:
    get:
      operationId: proveChanges
      tags: [Proofs]
      summary: Prove all changes under a prefix between two versions
      description: |-
        The answer is complete up to `through`. A page ends between transactions.

        With `challenge` and `after_block`, as a checked watch sends them, a replica that has only other keys' changes to report waits up to 2 s for one under the prefix.
      parameters:
        - {$ref: "#/components/parameters/prefix"}
        - {name: from, in: query, description: "The first version. The default is the next to come.", schema: {$ref: "#/components/schemas/Count"}}
        - {name: after_block, in: query, description: "The block that ordered the version before `from`.", schema: {$ref: "#/components/schemas/Hash"}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/blocks:
    get:
      operationId: proveBlocks
      tags: [Proofs]
      summary: Prove a page of headers, or one block
      parameters:
        - {name: block, in: query, description: "A height, a hash, or `latest`.", schema: {type: string, pattern: "^([0-9]{1,19}|[0-9a-f]{64}|latest)$"}}
        - {name: from, in: query, description: "The first height.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/accounts:
    get:
      operationId: proveAccounts
      tags: [Proofs]
      summary: Prove a page of accounts, or one
      parameters:
        - {name: name, in: query, description: "One account's name.", schema: {type: string}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/recipients:
    get:
      operationId: proveRecipients
      tags: [Proofs]
      summary: Prove the recipients of some accounts
      parameters:
        - {$ref: "#/components/parameters/accounts"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/governance:
    get:
      operationId: proveDecisions
      tags: [Proofs]
      summary: Prove a page of the history of governance
      parameters:
        - {name: rule, in: query, description: "Only the decisions on this rule. It does not go with `account`.", schema: {type: string, minLength: 1}}
        - {name: account, in: query, description: "Only the decisions on this account.", schema: {type: string, minLength: 1}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`. The value of each item is a Decision.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/proposals:
    get:
      operationId: proveProposals
      tags: [Proofs]
      summary: Prove one proposal, or a page of the open ones
      parameters:
        - {name: id, in: query, description: "The one proposal that is wanted.", schema: {$ref: "#/components/schemas/Hash"}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`. The value of each item is a Proposal.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/members:
    get:
      operationId: proveMembers
      tags: [Proofs]
      summary: Prove which epoch is in force
      parameters:
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/rules:
    get:
      operationId: proveRules
      tags: [Proofs]
      summary: Prove which rules are in force
      parameters:
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proofs/extension:
    get:
      operationId: proveExtension
      tags: [Proofs]
      summary: Prove that the latest checkpoint extends an earlier one
      description: |-
        A caller that gets no Merkle path gets an attestation of the earlier block's header.
      parameters:
        - {name: from, in: query, required: true, description: "The height of the earlier checkpoint.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/challenge"}
        - {$ref: "#/components/parameters/epoch"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: A proof for `kauri verify`.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proof"}}}
        "410": {$ref: "#/components/responses/Pruned"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/accounts:
    get:
      operationId: listAccounts
      tags: [Administration]
      summary: List accounts
      description: |-
        An admin or an auditor sees every account, and anyone else their own and their staff's. Transactions change them. It needs a credential on an open network too.
      parameters:
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Accounts by name.
          content: {application/json: {schema: {$ref: "#/components/schemas/AccountPage"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/accounts/{name}:
    get:
      operationId: getAccount
      tags: [Administration]
      summary: Read an account
      parameters:
        - {name: name, in: path, required: true, description: "The caller's own, unless it is an admin or an auditor.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The account.
          content: {application/json: {schema: {$ref: "#/components/schemas/Account"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/accounts/{name}/{staff}:
    get:
      operationId: getStaff
      tags: [Administration]
      summary: Read an account of staff
      parameters:
        - {name: name, in: path, required: true, description: "Its owner.", schema: {type: string}}
        - {name: staff, in: path, required: true, description: "The rest of its name.", schema: {type: string}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The account.
          content: {application/json: {schema: {$ref: "#/components/schemas/Account"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/governance:
    get:
      operationId: listDecisions
      tags: [Administration]
      summary: List the changes of governance, and who approved each
      description: It has every admin op and erasure since protocol 3, and is for admins and auditors.
      parameters:
        - {name: rule, in: query, description: "Only the decisions on this rule. It does not go with `account`.", schema: {type: string, minLength: 1}}
        - {name: account, in: query, description: "Only the decisions on this account.", schema: {type: string, minLength: 1}}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Decisions, newest first.
          content: {application/json: {schema: {$ref: "#/components/schemas/DecisionPage"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proposals:
    get:
      operationId: listProposals
      tags: [Administration]
      summary: List the open proposals that the caller is party to
      description: An auditor gets those that need the admins.
      parameters:
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/cursor"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: Proposals, in order of id.
          content: {application/json: {schema: {$ref: "#/components/schemas/ProposalPage"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/proposals/{id}:
    get:
      operationId: getProposal
      tags: [Administration]
      summary: Read a proposal
      description: The ledger forgets one that has closed when its account next asks for another.
      parameters:
        - {name: id, in: path, required: true, description: "The id of the proposal.", schema: {$ref: "#/components/schemas/Hash"}}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The proposal.
          content: {application/json: {schema: {$ref: "#/components/schemas/Proposal"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/recipients:
    get:
      operationId: listRecipients
      tags: [Administration]
      summary: List the recipients of some accounts
      description: Any account may ask. A faulty replica could name its own, so seal only for recipients that a proof has shown, or that their owners have given you.
      parameters:
        - {$ref: "#/components/parameters/accounts"}
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The recipients of each account, in the order asked.
          content: {application/json: {schema: {$ref: "#/components/schemas/RecipientList"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/rules:
    get:
      operationId: listRules
      tags: [Administration]
      summary: List the rules that bind every writer
      description: |-
        Every caller sees them all. Transactions change them. It needs protocol 2.
      parameters:
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The rules, in order of name.
          content: {application/json: {schema: {$ref: "#/components/schemas/RuleList"}}}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/members:
    get:
      operationId: listMembers
      tags: [Administration]
      summary: List validators and observers
      parameters:
        - {$ref: "#/components/parameters/timeout"}
        - {$ref: "#/components/parameters/consistency"}
        - {$ref: "#/components/parameters/min_height"}
      responses:
        "200":
          description: The members of this epoch.
          content: {application/json: {schema: {$ref: "#/components/schemas/Members"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/status:
    get:
      operationId: getStatus
      tags: [Replica]
      summary: Read this replica's status
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: From this replica alone.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/tree:
    get:
      operationId: getTree
      tags: [Replica]
      summary: Read the tree in use
      parameters:
        - {name: view, in: query, description: "Gives the plan for this view instead.", schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: From this replica alone.
          content: {application/json: {schema: {$ref: "#/components/schemas/Tree"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/evidence:
    get:
      operationId: listEvidence
      tags: [Replica]
      summary: List evidence of equivocation
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: What this replica has seen.
          content: {application/json: {schema: {$ref: "#/components/schemas/EvidenceList"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /healthz:
    get:
      operationId: getHealth
      tags: [Replica]
      summary: Ask whether the process is alive
      security: []
      responses:
        "200":
          description: It is.
          content: {application/json: {schema: {$ref: "#/components/schemas/Probe"}}}
        default: {$ref: "#/components/responses/Refused"}

  /readyz:
    get:
      operationId: getReadiness
      tags: [Replica]
      summary: Ask whether the replica can commit
      security: []
      responses:
        "200":
          description: It can.
          content: {application/json: {schema: {$ref: "#/components/schemas/Probe"}}}
        "429": {$ref: "#/components/responses/Overloaded"}
        "503": {$ref: "#/components/responses/Unavailable"}
        default: {$ref: "#/components/responses/Refused"}

  /metrics:
    get:
      operationId: getMetrics
      tags: [Replica]
      summary: Read metrics
      description: On a closed network, this needs the token of an account that may read every key.
      responses:
        "200":
          description: Prometheus's text format.
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Refused"}

  /openapi.json:
    get:
      operationId: getSpecification
      tags: [Replica]
      summary: Read this specification
      security: []
      responses:
        "200":
          description: OpenAPI 3.0.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: "#/components/responses/Refused"}

  /:
    get:
      operationId: getExplorer
      tags: [Replica]
      summary: Open the explorer
      security: []
      responses:
        "200":
          description: A web page.
          content: {text/html: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Refused"}

  /explorer/{file}:
    get:
      operationId: getExplorerFile
      tags: [Replica]
      summary: Read one of the explorer's files
      security: []
      parameters:
        - {name: file, in: path, required: true, description: "Its name.", schema: {type: string}}
      responses:
        "200":
          description: A script, style sheet or image.
          content: {text/javascript: {schema: {type: string}}, text/css: {schema: {type: string}}, "*/*": {schema: {type: string}}}
        "404": {$ref: "#/components/responses/NotFound"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/dev/replicas:
    get:
      operationId: listDevReplicas
      tags: [Development]
      summary: List the replicas of kauri dev
      parameters:
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: Each replica, running or not.
          content: {application/json: {schema: {$ref: "#/components/schemas/DevReplicas"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/dev/replicas/{replica}/stop:
    post:
      operationId: stopDevReplica
      tags: [Development]
      summary: Stop a replica
      parameters:
        - {$ref: "#/components/parameters/replica"}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: The replicas afterwards.
          content: {application/json: {schema: {$ref: "#/components/schemas/DevReplicas"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

  /v1/dev/replicas/{replica}/start:
    post:
      operationId: startDevReplica
      tags: [Development]
      summary: Start a replica
      parameters:
        - {$ref: "#/components/parameters/replica"}
        - {$ref: "#/components/parameters/timeout"}
      responses:
        "200":
          description: The replicas afterwards.
          content: {application/json: {schema: {$ref: "#/components/schemas/DevReplicas"}}}
        "404": {$ref: "#/components/responses/NotFound"}
        "429": {$ref: "#/components/responses/Overloaded"}
        default: {$ref: "#/components/responses/Refused"}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: A token that an admin issued, or `kauri-read.CLAIMS.SIGNATURE`, which an account signs for itself, and which only reads and lasts a day at most. A replica that sets `oidc_issuer` also takes that provider's JWTs, which only read.

  parameters:
    id: {name: id, in: path, required: true, description: "The transaction's id.", schema: {$ref: "#/components/schemas/Hash"}}
    replica: {name: replica, in: path, required: true, description: "The replica's id.", schema: {$ref: "#/components/schemas/Count"}}
    keyInPath: {name: key, in: path, required: true, description: "The rest of the path, unescaped once. Slashes and dots are kept.", schema: {$ref: "#/components/schemas/Key"}}
    key: {name: key, in: query, description: "Stands in for a path that clients would rewrite, such as `..`. Write `+` as `%2B`.", schema: {$ref: "#/components/schemas/Key"}}
    prefix: {name: prefix, in: query, description: "Only keys that start with this.", schema: {type: string}}
    start: {name: start, in: query, description: "Only keys from this one up, in either order.", schema: {type: string}}
    end: {name: end, in: query, description: "Only keys below this one, in either order.", schema: {type: string}}
    order: {name: order, in: query, description: "`desc` starts from the highest key.", schema: {type: string, enum: [asc, desc], default: asc}}
    values: {name: values, in: query, description: "`false` leaves the values out.", schema: {type: boolean, default: true}}
    challenge: {name: challenge, in: query, description: "Random text of up to 128 bytes. The proof then shows that the answer is no older than this request.", schema: {type: string, minLength: 1, maxLength: 128}}
    epoch: {name: epoch, in: query, description: "For a client that checks the proof at once: the latest epoch that it has checked. The proof leaves out the epochs before that. With `challenge` too, it has only f+1 signers, which is too few for `kauri verify`.", schema: {$ref: "#/components/schemas/Count"}}
    raw: {name: raw, in: query, allowEmptyValue: true, description: Gives the value's bytes alone., schema: {type: boolean}}
    height: {name: height, in: query, description: "Reads the past, as of this block.", schema: {$ref: "#/components/schemas/Count"}}
    at: {name: at, in: query, description: "Reads the past, as of the last block at or before this time. The answer never changes. A time before the genesis gets 400, a pruned one gets 410, and one to come gets `future_time`. One that no block follows yet gets `time_not_settled` after `timeout`, or at once with `consistency=local`.", schema: {$ref: "#/components/schemas/Time"}}
    version: {name: version, in: query, description: "The `version` of an item, such as one from history or an event. It goes with neither `height` nor `at`.", schema: {type: integer, format: int64, minimum: 1}}
    before: {name: before, in: query, description: "Only the versions below this one.", schema: {$ref: "#/components/schemas/Count"}}
    since: {name: since, in: query, description: "Only the versions whose blocks are dated at this time or later.", schema: {$ref: "#/components/schemas/Time"}}
    until: {name: until, in: query, description: "Only the versions whose blocks are dated before this time. Once it has passed, the answer never changes.", schema: {$ref: "#/components/schemas/Time"}}
    historyOrder: {name: order, in: query, description: "`asc` starts from the oldest version. A replica that has pruned any part of the period then answers 410.", schema: {type: string, enum: [asc, desc], default: desc}}
    attestResults: {name: results, in: query, description: "Has the validators attest the `results` of each receipt too.", schema: {type: boolean, default: false}}
    accounts: {name: accounts, in: query, required: true, description: "1 to 32 names of accounts, with commas between.", schema: {type: string, pattern: "^[^,]+(,[^,]+){0,31}$", maxLength: 2079}}
    limit: {name: limit, in: query, description: "A page is cut at this many items, at 1,000, or at 8 MiB.", schema: {type: integer, minimum: 1, default: 100}}
    cursor: {name: cursor, in: query, description: "The `next` of the page before. Any replica takes it.", schema: {type: string}}
    consistency: {name: consistency, in: query, description: "`local` answers from this replica alone, and may be stale.", schema: {type: string, enum: [linearizable, local], default: linearizable}}
    min_height: {name: min_height, in: query, description: "Waits until this replica has the height, or gets `height_not_reached` after `timeout`.", schema: {$ref: "#/components/schemas/Count"}}
    timeout: {name: timeout, in: query, description: "How long to wait for a quorum or a height, up to `10m`.", schema: {type: string, default: 5s}}
    commitTimeout: {name: timeout, in: query, description: "How long to wait for the commit, up to `10m`.", schema: {type: string, default: 10s}}
    wait: {name: wait, in: query, description: "`false` answers before the commit.", schema: {type: boolean, default: true}}
    force: {name: force, in: query, description: "Takes a change of membership even if it leaves no reachable quorum, and an upgrade that leaves behind as many validators as the network tolerates faults.", schema: {type: boolean, default: false}}
    Idempotency-Key: {name: Idempotency-Key, in: header, description: "The transaction's nonce.", schema: {type: string}}
    If-Match: {name: If-Match, in: header, description: "Up to 64 versions that the key may have, each in quotes, or `*` for any. Version 0 means absent. A weak tag counts too, since a proxy that compresses weakens it. With several versions, a write also gets 412 if another comes between the test and its commit.", schema: {type: string}}
    If-None-Match: {name: If-None-Match, in: header, description: "The versions that the key must not have, each in quotes, or `*` if it must not exist. If that does not hold, a read gets 304 and a write 412. Reading an absent key gets 404 whatever the headers.", schema: {type: string}}

  requestBodies:
    Value:
      description: At most 1 MiB.
      content:
        application/json: {schema: {$ref: "#/components/schemas/Value"}, example: {total: 12.50}}
        "*/*": {schema: {type: string, format: binary}}

  responses:
    Committed:
      description: The transaction committed. A retry gets this same reply.
      content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}
    Accepted:
      description: With `wait=false`, this replica holds the transaction. It is not yet durable.
      headers: {Location: {description: Where to ask for the outcome., required: true, schema: {type: string}}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}, example: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: pending, nonce: order-17}}}
    Refused:
      description: Any other refusal, such as 400 for bad input, 401 without a credential, or 403 outside the account's prefixes. Code lists them all.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Bad Request, status: 400, code: invalid_parameter, detail: "unknown query parameter \"prefx\"; did you mean \"prefix\"?"}
    NotFound:
      description: There is no such thing.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Not Found, status: 404, code: key_not_found, detail: "there is no such key at height 12"}
    Failed:
      description: The transaction was ordered but not applied. `index` names the culprit.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Conflict, status: 409, code: condition_failed, detail: "if[0]: the condition does not hold", path: "if[0]", index: 0, receipt: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: failed, height: 12, index: 3, version: 344, time: "2030-01-31T12:00:00.123456Z", code: condition_failed, culprit: 0}}
    Pruned:
      description: This replica no longer holds that height.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Gone, status: 410, code: pruned, detail: "this replica keeps only height 9000 and above", lowest_height: 9000}
    Gone:
      description: The body has been erased, or this replica no longer holds that version.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Gone, status: 410, code: erased, detail: "the body of \"customers/ann\" was erased by \"ann\" at 2030-01-31T12:00:00Z"}
    PreconditionFailed:
      description: "`If-Match` or `If-None-Match` did not hold. The problem has a `receipt` if a transaction was ordered."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Precondition Failed, status: 412, code: condition_failed, detail: "if[0]: the condition does not hold"}
    TooLarge:
      description: "A value is at most 1 MiB; a transaction 2 MiB, 1,000 ops and 1,000 conditions; a batch 16 MiB and 10,000 transactions; a read 1,000 keys and 8 MiB."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Request Entity Too Large, status: 413, code: too_large, detail: "a transaction is at most 2 MiB; split it"}
    Unprocessable:
      description: The nonce was used for other content, a change of membership would leave no reachable quorum, a reader has no recipient, or the chain must first be upgraded.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Unprocessable Entity, status: 422, code: nonce_reused, detail: "the nonce was used at version 341 for other content"}
    Overloaded:
      description: Too much is under way. Nothing was submitted. A replica holds at most 96 MiB of request bodies, 256 MiB of large unread replies, 4,096 reads and 4,096 event streams. Its connections may use half of its limit on open files, up to 32,768. An account also gets this reply when it is over a second ahead of `account_rate`, where each transaction, read and new stream counts as one.
      headers: {Retry-After: {description: Seconds to wait., required: true, schema: {type: integer}}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Too Many Requests, status: 429, code: overloaded, detail: "this replica has too much waiting"}
    Unavailable:
      description: This replica cannot answer now. Try another.
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Service Unavailable, status: 503, code: no_quorum, detail: "this replica cannot reach a quorum"}
    OutcomeUnknown:
      description: The outcome is unknown. The problem has the `id`, and the `nonce` with which to send the transaction again.
      headers: {Location: {description: Where to ask for the outcome., required: true, schema: {type: string}}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
          example: {type: "about:blank", title: Gateway Timeout, status: 504, code: commit_timeout, detail: "the transaction has not committed yet, and still may", id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, nonce: order-17}

  schemas:
    Count: {type: integer, format: int64, minimum: 0}
    Hash: {description: 32 bytes in hex., type: string, pattern: "^[0-9a-f]{64}$"}
    Hex: {type: string, pattern: "^([0-9a-f]{2})*$"}
    Time: {type: string, format: date-time}
    Key: {description: "1 to 1,024 bytes of UTF-8, kept exactly.", type: string, minLength: 1, maxLength: 1024}
    # The x- fields keep a generated Go client from rounding numbers, and from sending null for a value that it lacks.
    Value:
      description: Any JSON. It comes back as written, less the white space between tokens.
      nullable: true
      x-go-type: json.RawMessage
      x-go-type-skip-optional-pointer: true
      x-omitempty: true
    Bytes: {description: "Strings and bytes are one kind. Bytes that are not UTF-8 come back in this form.", type: string, format: byte}
    Decimal:
      description: An exact decimal of at most 78 digits written out. Send a string unless your language keeps every digit of a number.
      oneOf: [{type: string}, {type: number}]
      x-go-type: json.Number
    Submission:
      oneOf: [{$ref: "#/components/schemas/Transaction"}, {$ref: "#/components/schemas/SignedTransaction"}]
      example:
        nonce: order-17
        if: [{key: orders/17, exists: false}]
        ops:
          - {op: add, key: balance/a, amount: "-12.50", min: 0}
          - {op: add, key: balance/b, amount: "12.50"}
          - {op: put, key: orders/17, value: {total: 12.50}}
          - {op: delete, key: carts/17}
    Transaction:
      type: object
      required: [ops]
      properties:
        nonce: {type: string, minLength: 1, maxLength: 256, description: "Makes retries safe at any replica, for ever. Without one, two equal requests are two transactions. A signed retry gets its first outcome even after its key is replaced, until its block is pruned."}
        expires: {type: string, format: date-time, description: "The last block time at which it may apply."}
        memo: {type: string, maxLength: 256, description: "Up to 256 bytes of text, which whoever may read a key that the transaction writes sees in that key's history and events. It needs protocol 3."}
        as_of: {type: integer, format: int64, minimum: 0, description: "Only in a signed payload with admin ops, from protocol 3 on: the ledger's version when it was drawn up. An op fails if the rule, account, member or threshold that it changes has changed since. While the threshold is above 1, a change to a rule that lacks it counts as drawn up at version 0."}
        signers: {type: array, items: {type: string}, maxItems: 64, description: "Only in a signed payload: accounts that must each sign it too. Until they have, it is refused and leaves no trace."}
        if: {type: array, items: {$ref: "#/components/schemas/Condition"}, maxItems: 1000}
        ops: {type: array, items: {$ref: "#/components/schemas/Op"}, minItems: 1, maxItems: 1000}
        bodies: {$ref: "#/components/schemas/Bodies"}
    SignedTransaction:
      description: Each key signs `kauri/signed/v1`, the chain id in hex and the account, each followed by a zero byte, and then the payload.
      type: object
      additionalProperties: false
      required: [account, payload_base64, signatures]
      properties:
        account: {type: string}
        payload_base64: {type: string, format: byte, description: "A Transaction with a nonce, as strict UTF-8 JSON."}
        signatures: {type: array, items: {$ref: "#/components/schemas/Signature"}, minItems: 1, maxItems: 256, description: "One by a key of the account, one for each of its signers, and any approvals by admins."}
        bodies: {$ref: "#/components/schemas/Bodies"}
    Bodies:
      description: The age file of each put that seals a new value, in any order. They are never inside a signed payload. One that is missing, is no age file or does not match its digest gets 400, and the nonce stays unused.
      type: array
      items: {type: string, format: byte}
      maxItems: 1000
    Signature:
      description: A public key and its signature. One of P-256 is r and then s, and is on the payload's SHA-256 in hex, under the tag `kauri/signed-digest/v1`.
      type: object
      additionalProperties: false
      required: [key, signature]
      properties:
        key: {$ref: "#/components/schemas/PublicKey"}
        signature: {$ref: "#/components/schemas/Hex"}
    Condition:
      description: Tests exactly one of `exists`, `version` and the value. It needs the right to read the key. Values are compared as stored bytes, so if your writers spell numbers or escapes differently, test `version`.
      type: object
      required: [key]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        exists: {type: boolean}
        version: {type: integer, minimum: 0, description: "0 means absent."}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
    Op:
      oneOf:
        - {$ref: "#/components/schemas/Put"}
        - {$ref: "#/components/schemas/Delete"}
        - {$ref: "#/components/schemas/Add"}
        - {$ref: "#/components/schemas/PutAccount"}
        - {$ref: "#/components/schemas/DeleteAccount"}
        - {$ref: "#/components/schemas/SetThreshold"}
        - {$ref: "#/components/schemas/AddMember"}
        - {$ref: "#/components/schemas/UpdateMember"}
        - {$ref: "#/components/schemas/RemoveMember"}
        - {$ref: "#/components/schemas/Upgrade"}
        - {$ref: "#/components/schemas/PutRule"}
        - {$ref: "#/components/schemas/DeleteRule"}
        - {$ref: "#/components/schemas/FollowMajority"}
        - {$ref: "#/components/schemas/Erase"}
        - {$ref: "#/components/schemas/AskProposal"}
        - {$ref: "#/components/schemas/ApproveProposal"}
        - {$ref: "#/components/schemas/WithdrawProposal"}
      discriminator:
        propertyName: op
        mapping:
          put: "#/components/schemas/Put"
          delete: "#/components/schemas/Delete"
          add: "#/components/schemas/Add"
          put_account: "#/components/schemas/PutAccount"
          delete_account: "#/components/schemas/DeleteAccount"
          set_threshold: "#/components/schemas/SetThreshold"
          add_member: "#/components/schemas/AddMember"
          update_member: "#/components/schemas/UpdateMember"
          remove_member: "#/components/schemas/RemoveMember"
          upgrade: "#/components/schemas/Upgrade"
          put_rule: "#/components/schemas/PutRule"
          delete_rule: "#/components/schemas/DeleteRule"
          follow_majority: "#/components/schemas/FollowMajority"
          erase: "#/components/schemas/Erase"
          ask_proposal: "#/components/schemas/AskProposal"
          approve_proposal: "#/components/schemas/ApproveProposal"
          withdraw_proposal: "#/components/schemas/WithdrawProposal"
    Put:
      description: Takes one of `value` and `value_base64`. With `sealed`, that is the clear part, and may be left out.
      type: object
      required: [op, key]
      properties:
        op: {type: string, enum: [put]}
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        sealed: {$ref: "#/components/schemas/Sealing"}
    Sealing:
      description: Names a body by `readers`, `sha256` and `size`, or has `keep`. It needs protocol 3. A value and its body are at most 1 MiB together.
      type: object
      properties:
        readers: {type: array, items: {type: string}, maxItems: 32, description: "The accounts that the body is encrypted for. Each must have a recipient."}
        sha256: {$ref: "#/components/schemas/Hash"}
        size: {type: integer, minimum: 0, maximum: 1048576}
        keep: {type: boolean, description: "Keeps the key's present body and readers. Any other field that is given must be that body's. It fails with `not_sealed` if there is no body, and with `erased` if that is gone."}
    Erase:
      description: Removes every body that the key has had from every replica. It needs an admin's transaction with the threshold of approvals, or a rule on the key whose `erase` is true, and protocol 3.
      type: object
      required: [op, key]
      properties:
        op: {type: string, enum: [erase]}
        key: {$ref: "#/components/schemas/Key"}
    Seal:
      description: The sealed part of a value, beside which `value` is only the clear part. `/v1/sealed` has the body.
      type: object
      required: [readers, sha256, size, account, version, height, index]
      properties:
        readers: {type: array, items: {type: string}, description: "The writer's claim of who can open the body."}
        sha256: {$ref: "#/components/schemas/Hash"}
        size: {$ref: "#/components/schemas/Count"}
        account: {type: string, description: "Who sealed it, or empty for an anonymous writer."}
        version: {type: integer, description: "That of the transaction that brought the body."}
        height: {type: integer, description: "That of its block."}
        index: {type: integer, description: "Its place among that block's bodies."}
        erased: {$ref: "#/components/schemas/Erasure"}
    Erasure:
      description: Who erased a body, and when. A proof of format 1 never has it.
      type: object
      required: [account, version, time]
      properties:
        account: {type: string}
        version: {$ref: "#/components/schemas/Count"}
        time: {$ref: "#/components/schemas/Time"}
    Recipients:
      title: AccountRecipients
      type: object
      required: [account, recipients]
      properties:
        account: {type: string}
        recipients: {type: array, items: {type: string}, description: "Empty if the account has none, or does not exist."}
    RecipientList:
      type: object
      required: [account, items]
      properties:
        account: {type: string, description: "The caller's own name, which a body's plaintext must give. It is empty for an anonymous caller."}
        items: {type: array, items: {$ref: "#/components/schemas/Recipients"}}
      example: {account: alder, items: [{account: birch, recipients: [age1weu83fs7uh5gw3nxs39h2drrjkex99gclghxflrz380urrhlm3aqhyxjjw]}]}
    Delete:
      type: object
      required: [op, key]
      properties:
        op: {type: string, enum: [delete]}
        key: {$ref: "#/components/schemas/Key"}
    Add:
      description: A missing key counts as 0. The result is stored as a string in shortest form. Bounds, or an amount of over 32 characters written out, need the right to read the key.
      type: object
      required: [op, key, amount]
      properties:
        op: {type: string, enum: [add]}
        key: {$ref: "#/components/schemas/Key"}
        amount: {$ref: "#/components/schemas/Decimal"}
        min: {$ref: "#/components/schemas/Decimal"}
        max: {$ref: "#/components/schemas/Decimal"}
    PutAccount:
      description: Creates or replaces an account. For an admin or a protected account it needs the threshold of approvals, but a protected account may replace its own keys and recipients, in a signed transaction that does nothing else and leaves it a key. `last_admin` means that fewer admins than the threshold would remain, and `key_in_use` that two admins would share a key. `account_changed` means that it does not have the `version`, or the digest in `previous`. `token_in_use` means that another account has one of its tokens. Staff get `no_owner` unless their firm is protected or an admin, `beyond_owner` for a right that it lacks, and `too_many_staff` past 10,000. Each has at most 4 KiB of keys and rights.
      type: object
      required: [op, account]
      properties:
        op: {type: string, enum: [put_account]}
        account: {$ref: "#/components/schemas/Account"}
        version: {type: integer, minimum: 0, description: "The version that the account must have; 0 means absent."}
        previous: {$ref: "#/components/schemas/Hash"}
    DeleteAccount:
      description: For an admin or a protected account it needs the threshold of approvals.
      type: object
      required: [op, name]
      properties:
        op: {type: string, enum: [delete_account]}
        name: {type: string}
    FollowMajority:
      description: Has the threshold be a majority of the admins as they come and go, until a `set_threshold`. It needs the present threshold, and protocol 3.
      type: object
      required: [op]
      properties:
        op: {type: string, enum: [follow_majority]}
    SetThreshold:
      description: Sets how many admins must approve. It needs the present threshold.
      type: object
      required: [op, threshold]
      properties:
        op: {type: string, enum: [set_threshold]}
        threshold: {type: integer, minimum: 1, maximum: 256}
    AddMember:
      description: Needs the threshold of approvals, and ends the epoch. `member_conflict` means that another member has one of its keys, its name or its address.
      type: object
      required: [op, member]
      properties:
        op: {type: string, enum: [add_member]}
        member: {$ref: "#/components/schemas/Descriptor"}
    UpdateMember:
      description: Changes the fields that are given. It needs the threshold of approvals, and ends the epoch.
      type: object
      required: [op, id, member]
      properties:
        op: {type: string, enum: [update_member]}
        id: {$ref: "#/components/schemas/Count"}
        member: {$ref: "#/components/schemas/Descriptor"}
    RemoveMember:
      description: Needs the threshold of approvals, and ends the epoch. `last_validator` means that no validator would remain.
      type: object
      required: [op, id]
      properties:
        op: {type: string, enum: [remove_member]}
        id: {$ref: "#/components/schemas/Count"}
    Upgrade:
      description: Raises the protocol by one. It stands alone in its transaction, needs the threshold of approvals, and ends the epoch. It gets `validators_not_ready` until the replica knows that every validator can run that protocol, and `invalid_upgrade` if the protocol is not the next, or the transaction has expired.
      type: object
      required: [op, protocol]
      properties:
        op: {type: string, enum: [upgrade]}
        protocol: {type: integer, minimum: 1, maximum: 255}
    PutRule:
      description: Adds a rule, or replaces the one of its name, from the next transaction on. It needs the threshold of approvals.
      type: object
      required: [op, rule]
      properties:
        op: {type: string, enum: [put_rule]}
        rule: {$ref: "#/components/schemas/Rule"}
        adopt: {$ref: "#/components/schemas/Adoption"}
    Adoption:
      description: The keys that exist under the prefix when a rule begins to conserve them. The op fails with `not_adopted` unless they agree, and without it there must be none, unless a rule in force already conserves them in the same groups. One total does not show each group's, so a proposal with `conserve_by` also fails if any of the keys has changed since it was made. It needs protocol 3.
      type: object
      required: [keys, total]
      properties:
        keys: {type: integer, minimum: 0, maximum: 100000}
        total: {type: string, pattern: "^-?(0|[1-9][0-9]*)([.][0-9]+)?([eE][-+]?[0-9]+)?$", description: "A decimal. What is no number counts as 0."}
    DeleteRule:
      description: Needs the threshold of approvals.
      type: object
      required: [op, name]
      properties:
        op: {type: string, enum: [delete_rule]}
        name: {type: string}
    Rule:
      description: Binds every transaction that writes or deletes a key under `prefix`. It has at least one of `conserve`, `conserve_by`, `require` and `erase`.
      type: object
      required: [name, prefix]
      properties:
        name: {type: string, pattern: "^[A-Za-z0-9._@-]{1,64}$"}
        prefix: {type: string, maxLength: 1024, description: "The empty one covers every key."}
        conserve: {type: boolean, description: "The values are numbers, and a transaction's changes to them sum to zero."}
        conserve_by: {type: string, maxLength: 512, description: "An expression that gives a string from `key` or `name`, such as a currency. The keys for which it gives the same string are conserved apart. It implies `conserve`, and needs protocol 3."}
        require: {type: string, maxLength: 4096, description: "A condition in a subset of CEL, which must be true for each key."}
        message: {type: string, maxLength: 1024, description: "What a refusal says."}
        erase: {type: string, maxLength: 1024, description: "A condition in the same language. Where it is true, a key may be erased without the admins. It needs protocol 3."}
    RuleList:
      type: object
      required: [items, height]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Rule"}, maxItems: 128}
        height: {$ref: "#/components/schemas/Count"}
      example: {height: 12, items: [{name: money, prefix: balance/, conserve: true, require: "(change >= 0 || signed_by(name)) && (decimal(after) >= 0 || name == 'bank')"}]}
    Reason:
      description: How a rule was violated. Rules are checked in order of name, and the first failure is reported. `signer_not_protected` and `token_not_signature` mean that `signed_by` did not count an account for that reason. `not_evaluated` means that the condition failed, as for a missing field. A condition that read what the sender may not always fails as `not_true`.
      type: string
      enum: [not_true, signer_not_protected, token_not_signature, not_evaluated, not_a_number, not_conserved, too_costly]
      x-enum-varnames: [ReasonNotTrue, ReasonSignerNotProtected, ReasonTokenNotSignature, ReasonNotEvaluated, ReasonNotANumber, ReasonNotConserved, ReasonTooCostly]
    Batch:
      type: object
      additionalProperties: false
      required: [transactions]
      properties:
        transactions: {type: array, items: {$ref: "#/components/schemas/Submission"}, maxItems: 10000}
      example: {transactions: [{nonce: n1, ops: [{op: put, key: a, value: 1}]}, {nonce: n2, ops: [{op: delete, key: b}]}]}
    SignedBatch:
      description: The key signs `kauri/signed-batch/v1`, the chain id in hex and the account, each followed by a zero byte, and then the hex of the root of the payloads' Merkle tree, as in RFC 6962.
      type: object
      additionalProperties: false
      required: [account, payloads_base64, signatures]
      properties:
        account: {type: string, minLength: 1}
        payloads_base64: {type: array, items: {type: string, format: byte}, minItems: 1, maxItems: 10000}
        signatures: {type: array, items: {$ref: "#/components/schemas/Signature"}, minItems: 1, maxItems: 1}
      example: {account: shop, payloads_base64: [eyJub25jZSI6IjEiLCJvcHMiOlt7Im9wIjoiZGVsZXRlIiwia2V5IjoiayJ9XX0=], signatures: [{key: 8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c, signature: f419e00195e5ef88519a0608d3f88822082bfed36c5c892b99c89ef5a616b93a7f7358bfd56c019e9003b9dd7bdf1313749fe0049e3465a7b8ec3b3a9f80d00a}]}
    Receipt:
      type: object
      required: [state]
      properties:
        id: {$ref: "#/components/schemas/Hash"}
        state: {type: string, enum: [committed, failed, pending, rejected], description: "`rejected` is for a transaction that was never ordered, in a batch or at the replica that had accepted it."}
        nonce: {type: string, description: "In the reply to a write that is `pending`: the nonce that it was given, or that the replica made for it. Send the transaction again with it to learn the outcome."}
        height: {$ref: "#/components/schemas/Count"}
        index: {type: integer, description: "Its place in the block, from 0."}
        version: {type: integer, description: "Its place in the ledger, from 1, failed transactions included."}
        time: {$ref: "#/components/schemas/Time"}
        code: {$ref: "#/components/schemas/Code"}
        culprit: {type: integer, description: "The index of the condition, for `condition_failed`, or else of the op."}
        rule: {type: string, description: "The rule that refused it, for `rule_violated`."}
        key: {$ref: "#/components/schemas/Key"}
        message: {type: string, description: "That rule's message, if it has one."}
        reason: {$ref: "#/components/schemas/Reason"}
        rule_index: {type: integer, description: "In a proof, the place of that rule among those then in force, in order of name."}
        content: {type: string, pattern: "^[0-9a-f]{64}$", description: "In a proof, the hash of the transaction's content."}
        approved_by: {$ref: "#/components/schemas/Names"}
        results: {$ref: "#/components/schemas/Results"}
        dry_run: {type: boolean, description: "Set if this is only what would have happened."}
        rule_cost: {type: integer, description: "What the rules cost, in a dry run. The cost of a condition that read what the sender may not is rounded up."}
        detail: {type: string}
        account: {type: string, description: "Who sent it, unless it was anonymous."}
        transaction: {$ref: "#/components/schemas/Transaction"}
      example: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: committed, height: 12, index: 0, version: 341, time: "2030-01-31T12:00:00.123456Z"}
    Results:
      type: array
      description: For each op in turn, the number that it left if it is an `add` to a key that the caller may read, and otherwise null. It is also null for an `add` that a later `put` or `delete` overwrote. Anyone who holds a signed transaction can post it, so its results need a token beside it, and go by that token's rights. It is left out if all would be null, or the block has been pruned.
      items: {type: string, nullable: true}
    BatchReceipts:
      type: object
      required: [receipts]
      properties:
        receipts: {type: array, items: {$ref: "#/components/schemas/Receipt"}}
      example: {receipts: [{id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: committed, height: 12, index: 0, version: 341, time: "2030-01-31T12:00:00.123456Z"}, {state: rejected, code: forbidden, detail: "ops[0]: the account may not write that key"}]}
    Change:
      description: Has one of `value`, `value_base64` and `deleted`.
      type: object
      required: [key]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        sealed: {$ref: "#/components/schemas/Seal"}
        deleted: {type: boolean}
    Item:
      description: Has one of `value` and `value_base64` unless `values=false` or, in history, `deleted`.
      type: object
      required: [key, version, height]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        sealed: {$ref: "#/components/schemas/Seal"}
        deleted: {type: boolean}
        version: {type: integer, description: "That of the transaction that wrote it."}
        height: {$ref: "#/components/schemas/Count"}
        time: {type: string, format: date-time, description: "In history, the time of its block."}
        id: {type: string, pattern: "^[0-9a-f]{64}$", description: "In history, the transaction that wrote it. For one from before protocol 3, only a caller that may see all of it gets this and `account`."}
        account: {type: string, description: "In history, that transaction's sender, unless it is anonymous or pruned."}
        memo: {type: string, description: "In history, that transaction's memo, unless it is pruned."}
        change: {type: string, description: "In history, the decimal by which this version changed a number. An absent key counts as 0. It is left out if either value is no number, or the transaction is pruned."}
        block: {type: string, pattern: "^[0-9a-f]{64}$", description: "In a proof of changes, the hash of its block."}
      example: {key: orders/17, value: {total: 12.50}, version: 341, height: 12}
    Keys:
      # Without the title, a generated Python client has one variable for both the object and its field.
      title: KeyList
      type: object
      additionalProperties: false
      required: [keys]
      properties:
        keys: {type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Key"}}
      example: {keys: [balance/a, balance/z]}
    Reading:
      type: object
      required: [items, height]
      properties:
        items: {type: array, items: {nullable: true, allOf: [{$ref: "#/components/schemas/Item"}], x-go-type: "*Item"}}
        height: {$ref: "#/components/schemas/Count"}
      example: {items: [{key: balance/a, value: "87.5", version: 341, height: 12}, null], height: 15}
    KeyPage:
      type: object
      required: [items, next, height]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Item"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
        height: {$ref: "#/components/schemas/Count"}
      example: {items: [{key: orders/17, value: {total: 12.50}, version: 341, height: 12}], next: null, height: 12}
    HistoryPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Item"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
        lowest_height: {type: integer, description: "Given if this replica has pruned: values replaced below this height are gone, and so is the past of a key that was deleted below it. So a history here ends with a `next` whose page is 410, even if it has no items, unless it reaches version 1."}
      example: {items: [{key: orders/17, deleted: true, version: 400, height: 15}, {key: orders/17, value: {total: 12.50}, version: 341, height: 12}], next: null}
    TransactionEvent:
      type: object
      required: [id, version, height, changes]
      description: If the transaction is from before protocol 3 and the caller may not see all of it, `id` is a stand-in, which is the version in 64 hex digits.
      properties:
        id: {$ref: "#/components/schemas/Hash"}
        version: {$ref: "#/components/schemas/Count"}
        height: {$ref: "#/components/schemas/Count"}
        block: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        account: {type: string, description: "The sender, if it has an account and `id` is no stand-in."}
        memo: {type: string}
        changes: {type: array, items: {$ref: "#/components/schemas/Change"}}
    ErrorEvent:
      type: object
      required: [code, detail]
      properties:
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string}
    ProgressEvent:
      type: object
      required: [version, height, state]
      properties:
        version: {type: integer, description: "The last version that the stream has passed."}
        height: {type: integer, description: "The replica's latest."}
        block: {type: string, description: "The hash of the block that ordered that version."}
        state: {type: string, enum: [ready, catching_up, no_quorum, disk_full]}
    Header:
      type: object
      description: "`state_root` is 64 zeros unless the caller may read every key."
      required: [height, hash, parent, time, transaction_count, state_root]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        transaction_count: {type: integer, description: "All of them, whether or not the caller may see them."}
        state_root: {$ref: "#/components/schemas/Hash"}
    HeaderPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Header"}}
        next: {type: integer, nullable: true, description: "The `from` of the next page, or null on the last."}
      example: {items: [{height: 12, hash: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, parent: 17f3d0b6e8c2a4f9d1b7e3c0a6f8d2b59e4a7c1d8b3f0e6a29c4b7d1e8a3c0f5, time: "2030-01-31T12:00:00.123456Z", transaction_count: 1, state_root: 1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f715f0c3a8e}], next: 13}
    Block:
      type: object
      required: [height, hash, parent, time, transaction_count, state_root, transactions]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        transaction_count: {type: integer, description: "All of them, whether or not the caller may see them."}
        state_root: {$ref: "#/components/schemas/Hash"}
        transactions: {type: array, items: {$ref: "#/components/schemas/Receipt"}}
      example: {height: 12, hash: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, parent: 17f3d0b6e8c2a4f9d1b7e3c0a6f8d2b59e4a7c1d8b3f0e6a29c4b7d1e8a3c0f5, time: "2030-01-31T12:00:00.123456Z", transaction_count: 1, state_root: 1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f715f0c3a8e, transactions: [{id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: committed, height: 12, index: 0, version: 341, time: "2030-01-31T12:00:00.123456Z"}]}
    Proof:
      description: |-
        A claim, in the same fields as the plain routes, and all that it takes to check it from the genesis.

        Format 1 has Merkle paths, a `checkpoint` and a `header`. It goes only to a caller that may read every key, and that gives no `challenge`, `height` or `at`. Format 2 has the `question` and validators' signatures of the answer.
      type: object
      required: [format, kind, chain]
      properties:
        format: {type: integer}
        kind: {type: string, enum: [transaction, value, absence, extension, rules, reads, list, history, changes, receipts, accounts, blocks, block, members, recipients, governance, proposals]}
        chain: {$ref: "#/components/schemas/Hash"}
        id: {$ref: "#/components/schemas/Hash"}
        state: {type: string, enum: [committed, failed]}
        code: {$ref: "#/components/schemas/Code"}
        culprit: {$ref: "#/components/schemas/Count"}
        reason: {$ref: "#/components/schemas/Reason"}
        approved_by: {$ref: "#/components/schemas/Names"}
        results: {$ref: "#/components/schemas/Results"}
        rule_index: {type: integer, description: "The place of the rule that refused it among those then in force, in order of name."}
        rules: {type: array, items: {$ref: "#/components/schemas/Rule"}}
        key: {$ref: "#/components/schemas/Key"}
        value: {$ref: "#/components/schemas/Value"}
        value_base64: {$ref: "#/components/schemas/Bytes"}
        height: {$ref: "#/components/schemas/Count"}
        index: {$ref: "#/components/schemas/Count"}
        version: {$ref: "#/components/schemas/Count"}
        time: {$ref: "#/components/schemas/Time"}
        account: {type: string}
        transaction: {$ref: "#/components/schemas/Transaction"}
        content: {$ref: "#/components/schemas/Hash"}
        earlier: {$ref: "#/components/schemas/Earlier"}
        checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        header: {$ref: "#/components/schemas/HashedHeader"}
        certificate: {$ref: "#/components/schemas/Certificate"}
        epochs: {type: array, items: {$ref: "#/components/schemas/Handover"}, description: "Leads from genesis to the validators who signed."}
        key_path: {type: string, pattern: "^[0-9a-f]{48}$", description: "The place of `key` in the state tree."}
        state_path: {type: array, items: {$ref: "#/components/schemas/StateNode"}}
        block: {$ref: "#/components/schemas/HashedHeader"}
        count: {type: integer, description: "The transactions in `block`."}
        outcome_path: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        history_path: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        consistency_path: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        question: {$ref: "#/components/schemas/Question"}
        items: {type: array, items: {nullable: true, allOf: [{$ref: "#/components/schemas/Item"}], x-go-type: "*Item"}}
        receipts: {type: array, items: {$ref: "#/components/schemas/Receipt"}}
        accounts: {type: array, items: {type: object, required: [account, version], properties: {account: {$ref: "#/components/schemas/Account"}, version: {$ref: "#/components/schemas/Count"}}}}
        headers: {type: array, items: {$ref: "#/components/schemas/AttestedHeader"}}
        next: {nullable: true, description: "The `cursor` or, for blocks, the `from` of the next page. It is null on the last."}
        readable: {type: array, items: {anyOf: [{type: string}, {type: object, required: [key], properties: {key: {type: string}}}]}, description: "The parts of the prefix that the account may read, and so those that the answer covers."}
        through: {type: object, required: [version, block], properties: {version: {$ref: "#/components/schemas/Count"}, block: {$ref: "#/components/schemas/Hash"}}}
        admin_threshold: {$ref: "#/components/schemas/Count"}
        protocol: {$ref: "#/components/schemas/Count"}
        sealed: {$ref: "#/components/schemas/Seal"}
        recipients: {type: array, items: {$ref: "#/components/schemas/Recipients"}}
        attestation: {$ref: "#/components/schemas/Attestation"}
        freshness: {$ref: "#/components/schemas/Freshness"}
    TransactionNames:
      type: object
      additionalProperties: false
      description: At most 1,000 in all. A nonce names a transaction of the caller's own account.
      properties:
        ids: {type: array, items: {$ref: "#/components/schemas/Hash"}, maxItems: 1000}
        nonces: {type: array, items: {type: string, minLength: 1, maxLength: 256}, maxItems: 1000}
      example: {nonces: [order-17]}
    Question:
      type: object
      description: What the validators answered. A verifier must check that it is what was asked.
      properties:
        keys: {type: array, items: {type: string}}
        ids: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        nonces: {type: array, items: {type: string}}
        prefix: {type: string}
        start: {type: string}
        end: {type: string}
        reverse: {type: boolean}
        keys_only: {type: boolean}
        after: {type: string, description: "The last key or name of the page before."}
        from: {$ref: "#/components/schemas/Count"}
        limit: {$ref: "#/components/schemas/Count"}
        height: {$ref: "#/components/schemas/Count"}
        at: {$ref: "#/components/schemas/Time"}
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        oldest_first: {type: boolean}
        above: {type: integer, description: "The last version of the page before, in a history that has the oldest first."}
        results: {type: boolean}
    AttestedHeader:
      type: object
      required: [height, hash, parent, time, transaction_count]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        transaction_count: {$ref: "#/components/schemas/Count"}
    Attestation:
      type: object
      required: [epoch, height, time, signatures]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        height: {type: integer, description: "The block as of which the validators answered."}
        time: {$ref: "#/components/schemas/Time"}
        account: {type: string, description: "Whose rights they applied."}
        credential: {$ref: "#/components/schemas/Hash"}
        signatures: {type: array, items: {$ref: "#/components/schemas/ValidatorSignature"}}
    ValidatorSignature:
      type: object
      required: [signer, signature]
      properties:
        signer: {type: integer, description: "A position among the epoch's validators."}
        height: {type: integer, description: "In a pledge, the highest block that the signer knew to be certified."}
        signature: {type: string, pattern: "^[0-9a-f]{128}$"}
    Freshness:
      type: object
      required: [challenge, round, pledges]
      properties:
        challenge: {type: string}
        round: {type: array, items: {$ref: "#/components/schemas/Hash"}}
        pledges: {type: array, items: {$ref: "#/components/schemas/ValidatorSignature"}}
    Checkpoint:
      description: What validators sign of a block's result. The claim holds as of its height.
      type: object
      required: [height, block, history_root, state_root, receipts, validators]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        block: {$ref: "#/components/schemas/Hash"}
        history_root: {$ref: "#/components/schemas/Hash"}
        state_root: {$ref: "#/components/schemas/Hash"}
        receipts: {$ref: "#/components/schemas/Hash"}
        validators: {$ref: "#/components/schemas/Hash"}
    Earlier:
      description: The checkpoint that an extension starts from.
      type: object
      required: [height, block, history_root, outcomes_root]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        block: {$ref: "#/components/schemas/Hash"}
        history_root: {$ref: "#/components/schemas/Hash"}
        outcomes_root: {$ref: "#/components/schemas/Hash"}
    HashedHeader:
      description: All of a block that its hash needs.
      type: object
      required: [height, parent, time, body]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        parent: {$ref: "#/components/schemas/Hash"}
        time: {$ref: "#/components/schemas/Time"}
        body: {$ref: "#/components/schemas/Hash"}
    Rung:
      type: object
      required: [height, hash]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
    Certificate:
      description: A quorum's votes, which commit the last rung. Genesis has none.
      type: object
      required: [epoch, view, ladder, signers, signature]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        ladder: {type: array, items: {$ref: "#/components/schemas/Rung"}}
        signers: {type: array, items: {$ref: "#/components/schemas/Count"}, description: "Positions in the validator set."}
        signature: {$ref: "#/components/schemas/Hex"}
    CertifiedMember:
      type: object
      required: [id, name, address, identity, vote_key]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        name: {type: string}
        address: {type: string}
        identity: {$ref: "#/components/schemas/Hash"}
        vote_key: {$ref: "#/components/schemas/Hex"}
    Handover:
      description: The last checkpoint of an epoch, and the members that it names.
      type: object
      required: [checkpoint, certificate, next_epoch, fanout, validators]
      properties:
        checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        certificate: {$ref: "#/components/schemas/Certificate"}
        next_epoch: {$ref: "#/components/schemas/Count"}
        fanout: {$ref: "#/components/schemas/Count"}
        validators: {type: array, items: {$ref: "#/components/schemas/CertifiedMember"}}
        observers: {type: array, items: {$ref: "#/components/schemas/CertifiedMember"}}
    StateNode:
      type: object
      required: [bits, prefix, hash]
      properties:
        bits: {$ref: "#/components/schemas/Count"}
        prefix: {$ref: "#/components/schemas/Hex"}
        hash: {$ref: "#/components/schemas/Hash"}
    Account:
      type: object
      required: [name]
      properties:
        name: {type: string, pattern: "^[A-Za-z0-9._@/-]{1,64}$", description: "One with a slash, such as `bank/alice`, is staff of the account before the slash. That needs protocol 3."}
        auditor: {type: boolean, description: "It reads every key, account and change of governance, and writes nothing. It needs protocol 3, and replies leave it out unless it is true."}
        threshold: {type: integer, minimum: 0, maximum: 256, description: "How many of its keys must sign. It needs protocol 3, and replies leave it out unless it is above 1."}
        admin: {type: boolean, description: "An admin reads and writes every key, and changes accounts and members."}
        protected: {type: boolean, description: "Only the admins' threshold changes it, so `signed_by` in a rule counts its signature. Replies leave it out unless it is true."}
        keys: {type: array, items: {$ref: "#/components/schemas/PublicKey"}}
        tokens: {type: array, items: {$ref: "#/components/schemas/Hash"}, description: "The SHA-256 of each bearer token."}
        read: {type: array, items: {type: string}, description: "Key prefixes. The empty one covers every key."}
        write: {type: array, items: {type: string}, description: "Key prefixes."}
        read_keys: {type: array, items: {type: string}, description: "Whole keys, each of which covers no other. It needs protocol 3, and replies leave it out if it is empty."}
        write_keys: {type: array, items: {type: string}, description: "Whole keys, as in `read_keys`."}
        recipients: {type: array, items: {type: string, pattern: "^age1[02-9ac-hj-np-z]{58}$"}, maxItems: 16, description: "Public keys of age, for which values are sealed. Only a protected account or an admin has any. It needs protocol 3, and replies leave it out if it is empty."}
        token_keys: {type: array, items: {$ref: "#/components/schemas/TokenKey"}, description: "From protocol 3 on, a token that has no key here writes only at the gateways that the account lists by id. Replies leave it out if it is empty."}
        gateways: {description: "The replicas trusted to write for a bearer token. The default is `any`, and none for an admin.", oneOf: [{type: string, enum: [any]}, {type: array, items: {$ref: "#/components/schemas/Count"}}]}
        version: {type: integer, description: "That of the last change. It is only in replies."}
      example: {name: shop, admin: false, keys: [], tokens: [5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71], read: [orders/], write: [orders/], gateways: any, version: 3}
    PublicKey: {description: "An Ed25519 key in hex or, from protocol 3 on, `p256:` and a compressed point in hex.", type: string, pattern: "^(p256:0[23])?[0-9a-f]{64}$"}
    Names: {description: Names of accounts., type: array, items: {type: string}}
    AskProposal:
      description: Puts a proposal of the sender's on the ledger. The transaction has no other op, one signature, and a nonce that starts with `inbox-`. An account may have 32 proposals open, and a firm's staff 64 between them.
      type: object
      required: [op, payload_base64, signature]
      properties:
        op: {type: string, enum: [ask_proposal]}
        payload_base64: {type: string, format: byte, description: "A payload of at most 64 KiB, which expires within 90 days."}
        signature: {$ref: "#/components/schemas/ProposalSignature"}
    ApproveProposal:
      description: Adds a signature to a proposal. The transaction is as for `ask_proposal`.
      type: object
      required: [op, proposal, signature]
      properties:
        op: {type: string, enum: [approve_proposal]}
        proposal: {$ref: "#/components/schemas/Hash"}
        signature: {$ref: "#/components/schemas/ProposalSignature"}
    WithdrawProposal:
      description: The proposal's account sends this alone, under the proposal's own nonce. If that starts with `inbox-`, any one of its keys will do. It always ends as `withdrawn`, and so uses that nonce up.
      type: object
      required: [op, proposal]
      properties:
        op: {type: string, enum: [withdraw_proposal]}
        proposal: {$ref: "#/components/schemas/Hash"}
    ProposalSignature: {description: "The signature on the proposal, by the key that signs this transaction.", type: string, pattern: "^[0-9a-f]{128}$"}
    Proposal:
      type: object
      required: [id, state, account, transaction_id, transaction, signed_by, waiting_for, approvals_needed, ready, signed]
      properties:
        id: {$ref: "#/components/schemas/Hash"}
        state: {type: string, description: "One of `open`, `committed`, `failed`, `withdrawn` and `expired`."}
        account: {type: string}
        transaction_id: {$ref: "#/components/schemas/Hash"}
        transaction: {$ref: "#/components/schemas/Transaction"}
        signed_by: {$ref: "#/components/schemas/Names"}
        waiting_for: {$ref: "#/components/schemas/Names"}
        approvals_needed: {type: integer, description: "How many more admins must sign."}
        ready: {type: boolean, description: "Set if `signed` has all that it needs, and anyone may post it."}
        signed: {$ref: "#/components/schemas/SignedTransaction"}
      example: {id: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state: open, account: north, transaction_id: 9c1e3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, transaction: {nonce: "1", ops: [{op: follow_majority}]}, signed_by: [north], waiting_for: [south], approvals_needed: 1, ready: false, signed: {account: north, payload_base64: e30=, signatures: [{key: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, signature: "00"}]}}
    ProposalPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Proposal"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
      example: {items: [], next: null}
    Decision:
      description: An admin op or an erasure that has committed.
      type: object
      required: [id, version, height, time, account, approved_by, op]
      properties:
        id: {$ref: "#/components/schemas/Hash"}
        version: {$ref: "#/components/schemas/Count"}
        height: {$ref: "#/components/schemas/Count"}
        time: {$ref: "#/components/schemas/Time"}
        account: {type: string, description: "Who sent it."}
        approved_by: {$ref: "#/components/schemas/Names"}
        op: {$ref: "#/components/schemas/Op"}
        abridged: {type: boolean, description: "Set if `op` leaves out the rights of an account, which are too long."}
    DecisionPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Decision"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
      example: {items: [], next: null}
    TokenKey:
      description: The key with which a gateway proves that it was shown a token.
      type: object
      required: [token, key]
      properties:
        token: {type: string, pattern: "^[0-9a-f]{64}$", description: "One of the account's `tokens`."}
        key: {type: string, pattern: "^[0-9a-f]{64}$", description: "The Ed25519 public key whose seed is the SHA-256 of `kauri/token-key/v1`, a zero byte and the token."}
    AccountPage:
      type: object
      required: [items, next]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Account"}}
        next: {type: string, nullable: true, description: "The cursor of the next page, or null on the last."}
    Descriptor:
      description: What `kauri keygen` writes. A new member needs every field but `role`.
      type: object
      properties:
        name: {type: string}
        address: {type: string, description: "The host and UDP port for peers."}
        identity: {$ref: "#/components/schemas/Hash"}
        vote_key: {$ref: "#/components/schemas/Hex"}
        possession: {$ref: "#/components/schemas/Hex"}
        role: {$ref: "#/components/schemas/Role"}
    Role: {type: string, enum: [validator, observer]}
    Member:
      type: object
      required: [id, name, role, address, identity, vote_key, reachable]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        name: {type: string}
        role: {$ref: "#/components/schemas/Role"}
        address: {type: string}
        identity: {$ref: "#/components/schemas/Hash"}
        vote_key: {$ref: "#/components/schemas/Hex"}
        reachable: {type: boolean, description: "Whether this replica has a link to it now."}
        build: {type: string, description: "What it says that it runs. Absent without a link."}
        protocols: {type: array, items: {type: integer}, description: "Those that it says it can run. Absent without a link."}
        suspected: {$ref: "#/components/schemas/Suspicion"}
    Suspicion:
      description: The latest that this replica has seen against a member, in the last ten minutes. Only `equivocated` is proven.
      type: object
      required: [why, detail, at]
      properties:
        why: {type: string, description: "`invalid`, `equivocated`, `failed_leader`, `failed_inner_node`, `failed_relay`, `lagging` or `flooding`."}
        detail: {type: string}
        at: {type: string, format: date-time}
    Members:
      type: object
      required: [epoch, quorum, admin_threshold, items]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        quorum: {$ref: "#/components/schemas/Count"}
        admin_threshold: {type: integer, description: "How many admins must approve a change to members, admins or this number."}
        admin_threshold_counts: {type: string, enum: [accounts, keys], description: "A chain that was upgraded counts admins' keys until its threshold is next set."}
        protocol: {$ref: "#/components/schemas/Protocol"}
        upgrade: {$ref: "#/components/schemas/UpgradeOffer"}
        items: {type: array, items: {$ref: "#/components/schemas/Member"}}
    Protocol:
      description: The protocol that the chain runs.
      type: integer
    UpgradeOffer:
      description: The next protocol. Absent if this replica knows none.
      type: object
      required: [protocol, ready, waiting_for]
      properties:
        protocol: {type: integer}
        ready: {type: boolean, description: "Whether every validator is known to run it."}
        waiting_for: {type: array, items: {$ref: "#/components/schemas/Count"}, description: "The validators that are not."}
    Status:
      type: object
      description: "`state_root` is 64 zeros unless the caller may read every key."
      required: [replica, chain, epoch, view, leader, height, version, hash, state_root, pending, state, voting, commit_latency_ms]
      properties:
        replica: {type: integer, nullable: true, description: "Null until a newcomer has caught up with its admission."}
        chain: {$ref: "#/components/schemas/Hash"}
        ancestors: {type: array, items: {$ref: "#/components/schemas/Hash"}, description: "The chains that this one was refounded from, oldest first."}
        protocol: {$ref: "#/components/schemas/Protocol"}
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        leader: {$ref: "#/components/schemas/Count"}
        height: {$ref: "#/components/schemas/Count"}
        version: {type: integer, description: "That of the last transaction."}
        hash: {$ref: "#/components/schemas/Hash"}
        state_root: {$ref: "#/components/schemas/Hash"}
        pending: {type: integer, description: "Transactions accepted here and not yet ordered. A caller that may not read every key is told only of its own."}
        state: {type: string, enum: [ready, catching_up, no_quorum, disk_full]}
        voting: {type: boolean}
        commit_latency_ms: {type: number, description: "From the last block's time, by its leader's clock, to its commit here."}
        dev: {type: boolean, description: "Set under `kauri dev`."}
      example: {replica: 0, chain: 17f3d0b6e8c2a4f9d1b7e3c0a6f8d2b59e4a7c1d8b3f0e6a29c4b7d1e8a3c0f5, protocol: 2, epoch: 1, view: 1, leader: 3, height: 12, version: 341, hash: 5f0c3a8e1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f71, state_root: 1d7b4c92a6e0f3b8d1c7a4e95b2d8f6a0c3e7b1d9f4a2c8e6b0d3f715f0c3a8e, pending: 0, state: ready, voting: true, commit_latency_ms: 9.4}
    TreeNode:
      type: object
      required: [id, name, parent, children, silent]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        name: {type: string}
        parent: {type: integer, nullable: true, description: "Null at the root."}
        children: {type: array, items: {$ref: "#/components/schemas/Count"}}
        silent: {type: boolean, description: "The root has not heard from it lately."}
        round_trip_ms: {type: number, format: double, description: "The least round trip to its parent, by the word of whichever gives the longer. Absent under protocol 1, or if unknown."}
    Tree:
      type: object
      required: [epoch, view, revision, mode, root, fanout, depth, stretch, bins, nodes]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        revision: {type: integer, description: "How often the root has repaired the tree in this view."}
        mode: {type: string, enum: [tree, repaired, star]}
        root: {$ref: "#/components/schemas/Count"}
        fanout: {$ref: "#/components/schemas/Count"}
        depth: {$ref: "#/components/schemas/Count"}
        stretch: {type: integer, description: "The rounds that the leader allows in flight."}
        layout: {type: string, description: "`bins` for the view's plan, `map` if the root placed the others by their round trips, or `direct` if it sends rounds straight to everyone because that is sooner."}
        payload: {type: string, description: "`tree` if the last block came with its round, or `everyone` if gateways sent its entries straight to every validator."}
        votes: {type: string, description: "`tree` if the last round's votes were summed on the way up, or `everyone` if each went straight to every validator."}
        bins: {type: array, items: {type: array, items: {$ref: "#/components/schemas/Count"}}}
        nodes: {type: array, items: {$ref: "#/components/schemas/TreeNode"}}
      example: {epoch: 1, view: 1, revision: 0, mode: star, root: 0, fanout: 1, depth: 1, stretch: 2, bins: [[0], [1]], nodes: [{id: 0, name: a, parent: null, children: [1], silent: false}, {id: 1, name: b, parent: 0, children: [], silent: false}]}
    SignedRound:
      description: "`signature` is the leader's Ed25519 signature on the bytes in `signed`, which hold the tip."
      type: object
      required: [height, hash, signed, signature]
      properties:
        height: {$ref: "#/components/schemas/Count"}
        hash: {$ref: "#/components/schemas/Hash"}
        signed: {$ref: "#/components/schemas/Hex"}
        signature: {$ref: "#/components/schemas/Hex"}
    Evidence:
      description: Two rounds that one leader signed in one view, with different tips at one height. Each `signed` and `signature` is empty unless the caller may read every key.
      type: object
      required: [epoch, view, leader, rounds]
      properties:
        epoch: {$ref: "#/components/schemas/Count"}
        view: {$ref: "#/components/schemas/Count"}
        leader: {$ref: "#/components/schemas/Count"}
        rounds: {type: array, items: {$ref: "#/components/schemas/SignedRound"}, minItems: 2, maxItems: 2}
    EvidenceList:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/Evidence"}}
      example: {items: []}
    DevReplica:
      type: object
      required: [id, url, running]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        url: {type: string}
        running: {type: boolean}
    DevReplicas:
      type: object
      required: [items]
      properties:
        items: {type: array, items: {$ref: "#/components/schemas/DevReplica"}}
      example: {items: [{id: 0, url: "http://127.0.0.1:8080", running: true}]}
    Probe:
      type: object
      required: [state]
      properties:
        state: {type: string, enum: [alive, ready]}
    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code: {$ref: "#/components/schemas/Code"}
        detail: {type: string, description: "What to do, for people. Its words may change."}
        id: {$ref: "#/components/schemas/Hash"}
        nonce: {type: string, description: "For `commit_timeout`: the nonce that the transaction was given, or that the replica made for it."}
        path: {type: string, description: "The place at fault in the body, such as `ops[2].key`."}
        index: {type: integer, description: "The index of the condition or op that failed."}
        rule: {type: string, description: "The rule that refused it, for `rule_violated`."}
        key: {$ref: "#/components/schemas/Key"}
        message: {type: string, description: "That rule's message, if it has one."}
        reason: {$ref: "#/components/schemas/Reason"}
        receipt: {$ref: "#/components/schemas/Receipt"}
        chain: {$ref: "#/components/schemas/Hash"}
        lowest_height: {$ref: "#/components/schemas/Count"}
    Code:
      description: |-
        A stable name for a kind of refusal. Later versions may add to these.

        400: `invalid_json`, `invalid_transaction`, `invalid_rule`, `invalid_parameter`, `invalid_header`, `invalid_encoding`, `future_height`, `future_time`

        401: `unauthenticated`

        403: `forbidden`, `gateway_not_allowed`, `approvals_needed`, `rights_changed`, `host_not_allowed`, `origin_not_allowed`

        404: `route_not_found`, `key_not_found`, `transaction_not_found`, `block_not_found`, `account_not_found`, `member_not_found`, `not_sealed`, `proposal_not_found`

        405: `method_not_allowed`

        408: `slow_request`

        409: `condition_failed`, `expired`, `out_of_range`, `not_a_number`, `account_changed`, `account_not_found`, `token_in_use`, `invalid_key`, `last_admin`, `member_not_found`, `member_conflict`, `last_validator`, `rule_violated`, `rule_not_found`, `too_many_rules`, `rule_changed`, `member_changed`, `threshold_changed`, `not_adopted`, `not_sealed`, `erased`, `key_in_use`, `no_owner`, `beyond_owner`, `too_many_staff`, `invalid_proposal`, `proposal_not_found`, `proposal_closed`, `too_many_proposals`, `withdrawn`

        410: `pruned`, `erased`

        412: `condition_failed`

        413: `too_large`

        415: `unsupported_encoding`

        422: `nonce_reused`, `quorum_unreachable`, `upgrade_needed`, `invalid_upgrade`, `validators_not_ready`, `no_recipient`

        429: `overloaded`

        500: `internal_error`

        503: `no_quorum`, `catching_up`, `disk_full`, `height_not_reached`, `time_not_settled`, `cannot_attest`, `unavailable`

        504: `commit_timeout`
      type: string
      enum:
        - invalid_json
        - invalid_transaction
        - invalid_rule
        - invalid_parameter
        - invalid_header
        - invalid_encoding
        - future_height
        - unauthenticated
        - forbidden
        - gateway_not_allowed
        - approvals_needed
        - host_not_allowed
        - origin_not_allowed
        - route_not_found
        - key_not_found
        - transaction_not_found
        - block_not_found
        - account_not_found
        - member_not_found
        - method_not_allowed
        - slow_request
        - condition_failed
        - expired
        - out_of_range
        - not_a_number
        - account_changed
        - token_in_use
        - invalid_key
        - last_admin
        - key_in_use
        - no_owner
        - beyond_owner
        - too_many_staff
        - invalid_proposal
        - proposal_not_found
        - proposal_closed
        - too_many_proposals
        - withdrawn
        - member_conflict
        - last_validator
        - rule_violated
        - rule_not_found
        - too_many_rules
        - rule_changed
        - member_changed
        - threshold_changed
        - not_adopted
        - pruned
        - too_large
        - unsupported_encoding
        - nonce_reused
        - quorum_unreachable
        - upgrade_needed
        - invalid_upgrade
        - validators_not_ready
        - overloaded
        - internal_error
        - no_quorum
        - cannot_attest
        - catching_up
        - disk_full
        - height_not_reached
        - unavailable
        - commit_timeout
        - future_time
        - time_not_settled
        - rights_changed
        - not_sealed
        - erased
        - no_recipient
