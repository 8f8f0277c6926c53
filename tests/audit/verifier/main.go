// Judges checkpoints and proofs with Go's sumdb packages, which share no code with the gateway.
// It reads one JSON case a line, and prints "ok" or the reason for refusing it.
package main

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

type Case struct {
	Key, Checkpoint string
	Hashes          []tlog.Hash
	Line            string // with Index, for an inclusion proof
	Index           int64
	Old             string // a checkpoint, for a consistency proof
	Extension       string // the checkpoint's fourth line, if it is an export's
}

// tlog.ParseTree takes only the origin of Go's own log.
func open(key, checkpoint, extension string) (tree tlog.Tree, err error) {
	verifier, err := note.NewVerifier(key)
	if err != nil {
		return tree, err
	}
	opened, err := note.Open([]byte(checkpoint), note.VerifierList(verifier))
	if err != nil {
		return tree, err
	}
	// note.Open passes over unknown and repeated signatures, and over the spare bits of base64.
	signature, err := base64.StdEncoding.Strict().DecodeString(opened.Sigs[0].Base64)
	encoded := base64.StdEncoding.EncodeToString(signature)
	if err != nil || checkpoint != fmt.Sprintf("%s\n\u2014 %s %s\n", opened.Text, verifier.Name(), encoded) {
		return tree, errors.New("the note holds more than its text and the log's signature")
	}
	lines := strings.SplitN(opened.Text, "\n", 4)
	if len(lines) != 4 || lines[0] != verifier.Name() || strings.TrimSuffix(lines[3], "\n") != extension {
		return tree, errors.New("the note is not this checkpoint of this log")
	}
	if tree.N, err = strconv.ParseInt(lines[1], 10, 64); err != nil {
		return tree, err
	}
	tree.Hash, err = tlog.ParseHash(lines[2])
	return tree, err
}

func judge(c Case) error {
	tree, err := open(c.Key, c.Checkpoint, c.Extension)
	switch {
	case err != nil:
		return err
	case c.Line != "":
		return tlog.CheckRecord(c.Hashes, tree.N, tree.Hash, c.Index, tlog.RecordHash([]byte(c.Line)))
	case c.Old != "":
		old, err := open(c.Key, c.Old, "")
		if err != nil {
			return err
		}
		return tlog.CheckTree(c.Hashes, tree.N, tree.Hash, old.N, old.Hash)
	}
	return nil
}

func main() {
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var c Case
		if err := input.Decode(&c); err != nil {
			panic(err)
		}
		if err := judge(c); err != nil {
			fmt.Printf("%q\n", err)
		} else {
			fmt.Println("ok")
		}
	}
}
