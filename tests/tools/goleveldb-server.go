// Serves a goleveldb database on a Unix socket, with the GET and SET of Redis's protocol. TABLES lists its tables.
package main

import (
	"bufio"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

// readLength reads a line such as "*3" or "$16".
func readLength(in *bufio.Reader) (int, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return 0, err
	}
	length, err := strconv.ParseUint(strings.TrimSpace(line[1:]), 10, 24)
	return int(length), err
}

func readCommand(in *bufio.Reader) ([][]byte, error) {
	count, err := readLength(in)
	if err != nil {
		return nil, err
	}
	words := make([][]byte, count)
	for i := range words {
		length, err := readLength(in)
		if err != nil {
			return nil, err
		}
		word := make([]byte, length+len("\r\n"))
		if _, err := io.ReadFull(in, word); err != nil {
			return nil, err
		}
		words[i] = word[:length]
	}
	return words, nil
}

func execute(db *leveldb.DB, words [][]byte) (string, error) {
	switch {
	case len(words) == 3 && string(words[0]) == "SET":
		return "+OK", db.Put(words[1], words[2], nil)
	case len(words) == 2 && string(words[0]) == "GET":
		value, err := db.Get(words[1], nil)
		if err == leveldb.ErrNotFound {
			return "$-1", nil
		}
		return fmt.Sprintf("$%d\r\n%s", len(value), value), err
	case len(words) == 1 && string(words[0]) == "TABLES":
		list, err := db.GetProperty("leveldb.sstables")
		return fmt.Sprintf("$%d\r\n%s", len(list), list), err
	}
	return "", fmt.Errorf("there are only GET, SET and TABLES")
}

func serve(db *leveldb.DB, client net.Conn) {
	defer client.Close()
	in := bufio.NewReader(client)
	for {
		words, err := readCommand(in)
		if err != nil {
			return
		}
		reply, err := execute(db, words)
		if err != nil {
			reply = "-ERR " + err.Error()
		}
		if _, err := io.WriteString(client, reply+"\r\n"); err != nil {
			return
		}
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: goleveldb-server DIRECTORY SOCKET BYTES, the size of write buffer, tables and cache")
	}
	unit, err := strconv.Atoi(os.Args[3])
	check(err)
	db, err := leveldb.OpenFile(os.Args[1], &opt.Options{
		WriteBuffer:         unit,
		CompactionTableSize: unit,
		BlockCacheCapacity:  unit,
		Compression:         opt.NoCompression,
		Filter:              filter.NewBloomFilter(10),
	})
	check(err)
	listener, err := net.Listen("unix", os.Args[2])
	check(err)
	for {
		client, err := listener.Accept()
		check(err)
		go serve(db, client)
	}
}
